"""The exact mean of one QAOA layer, at any size, from each pair's light cone.

After exp(−iγC) on the uniform state, the reduced state of a pair (u, v) is

    ρ[a, b, a′, b′] ∝ exp(−iγ(C_uv[a, b] − C_uv[a′, b′])) · Π_w ⟨exp(−iγ(Δ_uw + Δ_vw))⟩_c

where C_uv holds the pair's own tables, Δ_uw = C_uw[a, c] − C_uw[a′, c], and each other variable w
is averaged over its values c. The factor splits in two unless u, v and w form a triangle. The
mixers then act on u and v alone, so the mean is a short Fourier series in β.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.problems.tables import Tables, Term
from fockstack.qaoa.statevector import mixer_spectrum, shift_basis

_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class BetaSeries:
    """The mean at one γ, as a function of β."""

    frequencies: Array
    amplitudes: Array

    def __call__(self, beta: ArrayLike) -> Array:
        waves = np.exp(-1j * np.multiply.outer(beta, self.frequencies))
        return np.asarray((waves @ self.amplitudes).real)


class LightCone:
    """The mean of the `observed` terms. Each of their pairs must have a table in `cost`.

    `start` gives the real amplitudes in which a qudit of some size starts; uniform if None.
    """

    def __init__(
        self, cost: Tables, observed: Sequence[Term], start: Callable[[int], Array] | None = None
    ) -> None:
        self._start = start
        d = max(cost.sizes)
        require_memory(200 * d**4, f"The light cone of {d}-level qudits", "Use fewer values.")
        # Equal tables are worked out once. Padding gives them one shape; `_share` masks it.
        kinds: dict[tuple[tuple[int, ...], bytes], int] = {}
        kind = [
            {w: kinds.setdefault((t.shape, t.tobytes()), len(kinds)) for w, t in row.items()}
            for row in cost.neighbours
        ]
        self._tables, self._share = np.zeros((len(kinds) + 1, d, d)), np.zeros((len(kinds) + 1, d))
        for (shape, data), index in kinds.items():
            self._tables[index, : shape[0], : shape[1]] = np.frombuffer(data).reshape(shape)
            self._share[index, : shape[1]] = start(shape[1]) ** 2 if start else 1 / shape[1]
        # A one-variable term is paired with an extra one-level variable, by a table of zeros.
        spare, zeros = len(kind), len(kinds)
        self._share[zeros, 0] = 1
        kind.append({})
        self._links = _counts([list(row.values()) for row in kind], zeros + 1)
        self._fields = np.zeros((spare + 1, d))
        for i, table in cost.unary.items():
            self._fields[i, : len(table)] = table

        by_shape = defaultdict(list)
        for variables, table in observed:
            u, v = (*variables, spare)[:2]
            shared = [(kind[u][w], kind[v][w]) for w in kind[u].keys() & kind[v].keys()]
            ends = u, v, kind[u].get(v, zeros), kind[v].get(u, zeros)
            by_shape[len(table), table.size // len(table)].append((ends, shared, table))
        self._batches = []
        for shape, pairs in by_shape.items():
            triangles = min(len(kinds) ** 2, sum(len(shared) for _, shared, _ in pairs))
            step = max(1, int(_ENTRIES_AT_ONCE / d**4 / (1 + triangles / len(pairs))))
            for at in range(0, len(pairs), step):
                self._batches.append(_Batch.of(shape, pairs[at : at + step]))

    def at(self, gamma: float) -> BetaSeries:
        series: dict[tuple[int, int], Array] = {}
        for shape, observed, states in self.reduced(gamma):
            series[shape] = series.get(shape, 0) + _amplitudes(shape, observed, states)
        levels = [np.add.outer(mixer_spectrum(m), mixer_spectrum(n)).ravel() for m, n in series]
        gaps = np.concatenate([[0], *(np.subtract.outer(e, e).ravel() for e in levels)])
        frequencies, place = np.unique(gaps.round(12), return_inverse=True)
        amplitudes = np.zeros(len(frequencies), dtype=complex)
        np.add.at(amplitudes, place, np.concatenate([[0], *series.values()]))
        return BetaSeries(frequencies, amplitudes)

    def reduced(self, gamma: float) -> Iterator[tuple[tuple[int, int], Array, Array]]:
        """Before the mixers: a shape, its distinct flat tables, and the sum of ρ under each."""
        # Products of many factors are sums of logarithms, from which one can be taken out again.
        waves = np.exp(-1j * gamma * self._tables)
        turns = waves[:, :, None, :] * waves[:, None, :, :].conj()
        single = _log(np.einsum("tapc,tc->tap", turns, self._share))
        around = (self._links @ single.reshape(len(single), -1)).reshape(-1, *single.shape[1:])
        around = around - 1j * gamma * (self._fields[:, :, None] - self._fields[:, None, :])
        for batch in self._batches:
            m, n = batch.shape
            u, v, uv, vu = batch.ends.T
            own = -1j * gamma * self._tables[uv, :m, :n]
            log = own[:, :, :, None, None] - own[:, None, None, :, :]
            log += _joined((around[u] - single[uv])[:, :m, :m], (around[v] - single[vu])[:, :n, :n])
            if len(batch.triangles):
                uw, vw = batch.triangles.T
                left = turns[uw, :m, :m] * self._share[uw, None, None, :]
                both = _log(np.einsum("tapc,tbqc->tabpq", left, turns[vw, :n, :n], optimize=True))
                both -= _joined(single[uw, :m, :m], single[vw, :n, :n])
                log += (batch.in_triangles @ both.reshape(len(both), -1)).reshape(log.shape)
            summed = batch.by_observed @ (np.exp(log).reshape(len(log), -1) / (m * n))
            if self._start:
                amplitudes = np.kron(self._start(m), self._start(n))
                summed *= m * n * np.outer(amplitudes, amplitudes).ravel()
            yield batch.shape, batch.observed, summed.reshape(-1, m * n, m * n)


@dataclass(frozen=True)
class _Batch:
    """Pairs of one shape, with their distinct triangles and distinct observed tables."""

    shape: tuple[int, int]
    ends: Array
    triangles: Array
    in_triangles: sparse.csr_array
    observed: Array
    by_observed: sparse.csr_array

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        pairs: Sequence[tuple[tuple[int, ...], list[tuple[int, int]], Array]],
    ) -> "_Batch":
        ends, shared, tables = zip(*pairs, strict=True)
        triangles: dict[tuple[int, int], int] = {}
        rows = [[triangles.setdefault(kinds, len(triangles)) for kinds in row] for row in shared]
        observed, place = np.unique([t.ravel() for t in tables], axis=0, return_inverse=True)
        return cls(
            shape,
            np.array(ends),
            np.array(list(triangles)),
            _counts(rows, len(triangles)),
            observed,
            _counts(place.reshape(-1, 1).tolist(), len(observed)).T,
        )


def _amplitudes(shape: tuple[int, int], tables: Array, states: Array) -> Array:
    """Σ ρ[j, k]·O[k, j] over the pairs, for each j and k of the mixers' eigenbasis."""
    basis = np.kron(*map(shift_basis, shape))
    observed = basis * tables[:, None, :] @ basis.conj().T
    return np.asarray((basis @ states @ basis.conj().T * observed.conj()).sum(axis=0).ravel())


def _counts(rows: Sequence[Sequence[int]], columns: int) -> sparse.csr_array:
    """How often each column is listed in each row."""
    listed = np.array([column for row in rows for column in row], dtype=int)
    places = np.repeat(np.arange(len(rows)), [len(row) for row in rows]), listed
    return sparse.csr_array((np.ones(len(listed)), places), shape=(len(rows), columns))


def _joined(first: Array, second: Array) -> Array:
    return np.asarray(first[:, :, None, :, None] + second[:, None, :, None, :])


def _log(factors: Array) -> Array:
    """Finite at zero, and several times quicker than NumPy's complex logarithm."""
    return np.asarray(np.log(np.maximum(abs(factors), 1e-30)) + 1j * np.angle(factors))
