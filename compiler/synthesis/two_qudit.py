"""Any gate on two qudits as one-qudit gates around few diagonal two-qudit gates.

Structure is recognised first: a product, a controlled gate, a swap. Other gates go to a numerical
search, and those that are too large for it to the cosine-sine decomposition, which always works.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np
from scipy.linalg import block_diag, cossin, null_space, schur

from fockstack.common.arrays import Array
from fockstack.compiler.ir.native import swap
from fockstack.compiler.synthesis.beamsplitter_snap import interaction
from fockstack.compiler.synthesis.two_qudit_search import search_layers

Factor = tuple[tuple[int, ...], Array]
"""A matrix on the qudit (0,) or (1,), a table of phases on (0, 1), or an exchange on `EXCHANGE`."""
EXCHANGE = (1, 0)
_ROUNDING = 1e-6


def entanglers(factors: Sequence[Factor]) -> int:
    """How many of the factors are diagonal gates that entangle."""
    return sum(on == (0, 1) and abs(interaction(table)).max() > _ROUNDING for on, table in factors)


def recognise(
    matrix: Array, sizes: tuple[int, ...], sign: int, can_swap: bool
) -> list[Factor] | None:
    """The factors, in the order in which they act, of a gate whose structure gives them.

    `sign` is that of the controlled phase ω^(±ab) which the device makes sooner. With `can_swap`,
    an exchange of the two qudits costs next to nothing.
    """
    found = list(_structures(matrix, sizes, sign))
    if sizes[0] == sizes[1]:
        exchange = [(EXCHANGE, np.empty(0))] if can_swap else _three_sums(sizes[0], sign)
        found += [f + exchange for f in _structures(swap(sizes[0]) @ matrix, sizes, sign)]
    return min(found, key=entanglers, default=None)


def synthesize_pair(
    outputs: Array, sizes: tuple[int, ...], inputs: Array, sign: int, seed: int
) -> list[Factor]:
    """Factors that take the orthonormal columns of `inputs` to those of `outputs`."""
    if (layers := search_layers(np.round(outputs, 12), np.round(inputs, 12), sizes, seed)) is None:
        matrix = completed(outputs, inputs)
        if sizes[0] <= sizes[1]:
            return _cosine_sine(matrix, sizes, sign)
        return _mirrored(_cosine_sine(_exchanged(matrix, sizes), sizes[::-1], sign))
    return [(((0,), (1,), (0, 1))[index % 3], array) for index, array in enumerate(layers)]


def completed(outputs: Array, inputs: Array) -> Array:
    """The unitary nearest to the identity among those that take `inputs` to `outputs`."""
    matrix = outputs @ inputs.conj().T
    if inputs.shape[1] < len(inputs):
        before, after = null_space(inputs.conj().T), null_space(outputs.conj().T)
        left, _, right = np.linalg.svd(after.conj().T @ before)
        matrix = matrix + after @ left @ right @ before.conj().T
    return np.asarray(matrix)


def _structures(matrix: Array, sizes: tuple[int, ...], sign: int) -> Iterator[list[Factor]]:
    first, second = sizes
    if _vanishes(matrix - np.diag(np.diagonal(matrix))):
        yield [((0, 1), np.angle(np.diagonal(matrix)).reshape(sizes))]
        return
    regrouped = matrix.reshape(*sizes, *sizes).swapaxes(1, 2).reshape(first**2, second**2)
    left, weights, right = np.linalg.svd(regrouped, full_matrices=False)
    if _vanishes(weights[1:]):
        yield [
            ((0,), math.sqrt(first) * left[:, 0].reshape(first, first)),
            ((1,), math.sqrt(second) * right[0].reshape(second, second)),
        ]
        return
    if (factors := _controlled(matrix, sizes, sign)) is not None:
        yield factors
    if (factors := _controlled(_exchanged(matrix, sizes), sizes[::-1], sign)) is not None:
        yield _mirrored(factors)


def _controlled(matrix: Array, sizes: tuple[int, ...], sign: int) -> list[Factor] | None:
    """Of Σ |p(a)⟩⟨a| ⊗ Vₐ for a permutation p: one diagonal for each set of commuting Vₐ."""
    tensor, levels = matrix.reshape(*sizes, *sizes), np.arange(sizes[0])
    moves = abs(tensor).max(axis=(1, 3)) > _ROUNDING
    if moves.sum() > sizes[0]:
        return None
    blocks = tensor[moves.argmax(axis=0), :, levels]
    options = (_relative_to(reference, blocks, sign) for reference in blocks)
    return [*min(options, key=entanglers), ((0,), moves.astype(complex))]


def _relative_to(reference: Array, blocks: Array, sign: int) -> list[Factor]:
    rest, groups = blocks @ reference.conj().T, list[list[int]]()
    for level, block in enumerate(rest):
        fitting = (g for g in groups if _vanishes(rest[g] @ block - block @ rest[g]))
        if (group := next(fitting, None)) is None:
            groups.append(group := [])
        group.append(level)
    factors: list[Factor] = [((1,), reference)]
    for group in groups:
        basis, table = _eigenbasis(rest[group], sign), np.zeros(blocks.shape[:2])
        table[group] = np.angle(np.einsum("ni,anm,mi->ai", basis.conj(), rest[group], basis))
        factors += [((1,), basis.conj().T), ((0, 1), table), ((1,), basis)]
    return factors


def _eigenbasis(commuting: Array, sign: int) -> Array:
    """In order of the eigenphases, which turns CSUM into the controlled phase ω^(sign·ab)."""
    mixing = [m for m in commuting if not _vanishes(m - np.diag(np.diagonal(m)))]
    if not mixing:
        return np.eye(commuting.shape[1], dtype=complex)
    weights = np.random.default_rng(0).normal(size=2 * len(commuting)).view(complex)
    _, basis = schur(np.tensordot(weights, commuting, 1), output="complex")
    phases = sign * np.angle(np.diagonal(basis.conj().T @ mixing[0] @ basis))
    return np.asarray(basis[:, np.argsort((phases + _ROUNDING) % (2 * np.pi), kind="stable")])


def _three_sums(levels: int, sign: int) -> list[Factor]:
    """A swap as three gates |a, b⟩ → |a, −a − b⟩, the middle one the other way round."""
    a, b = np.indices((levels, levels)).reshape(2, -1)
    factors = _controlled(np.eye(levels**2)[:, a * levels + (-a - b) % levels], (levels,) * 2, sign)
    assert factors is not None
    return factors + _mirrored(factors) + factors


def _cosine_sine(matrix: Array, sizes: tuple[int, ...], sign: int) -> list[Factor]:
    factors: list[Factor] = []
    for index, part in enumerate(_alternately_controlled(matrix, sizes[1])):
        turned = _exchanged(part, sizes), sizes[::-1]
        found = _controlled(*(turned if index % 2 else (part, sizes)), sign)
        assert found is not None
        factors += _mirrored(found) if index % 2 else found
    return factors


def _alternately_controlled(matrix: Array, second: int) -> list[Array]:
    """Gates controlled by the first qudit and the second in turn, by halving the first's levels."""
    if len(matrix) == second:
        return [matrix]
    half = len(matrix) // second // 2 * second
    after, middle, before = cossin(matrix, half, half)

    def halves(both: Array) -> list[Array]:
        upper = _alternately_controlled(both[:half, :half], second)
        lower = _alternately_controlled(both[half:, half:], second)
        return [block_diag(*pair) for pair in zip_longest(upper, lower, fillvalue=np.eye(half))]

    return [*halves(before), middle, *halves(after)]


def _exchanged(matrix: Array, sizes: tuple[int, ...]) -> Array:
    return matrix.reshape(*sizes, *sizes).transpose(1, 0, 3, 2).reshape(matrix.shape)


def _mirrored(factors: list[Factor]) -> list[Factor]:
    return [(on, array.T) if len(on) == 2 else ((1 - on[0],), array) for on, array in factors]


def _vanishes(values: Array) -> bool:
    return bool(abs(values).max(initial=0) <= _ROUNDING)
