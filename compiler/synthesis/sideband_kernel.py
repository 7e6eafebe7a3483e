"""The compiled core of sideband synthesis: a sequence's cost, and its gradient by the adjoint.

The state has one row for each basis state of the ancilla's g and f levels and the modes. Its first
`width` columns follow the inputs. Each further set of columns is the first-order response of those
to one diagonal perturbation, such as a drift of the ancilla's frequency.

An operation is a row (kind, table, slot). Its numbers are `values[slot]`:

- SIDEBAND: exp(−i·time·[energies + detuning·|f⟩⟨f| + rate·X]), which is a set of 2 × 2 rotations.
- DIAGONAL: exp(i·angle·diagonals[table]).
- INTO_BASIS and OUT_OF_BASIS: Vᵀ and V for a fixed, sparse, real orthogonal V.
- TALLY: adds the noise of a span of time to the cost, and the perturbations to the responses.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

SIDEBAND, DIAGONAL, INTO_BASIS, OUT_OF_BASIS, TALLY = range(5)
UNPAIRED, UPPER = -1, -2


class SidebandTables(NamedTuple):
    """What does not depend on the sequence. `start` and `target` have unit norm.

    `partners[sideband, row]` is the f row that a g row is coupled to by `couplings`, or `UPPER` for
    that f row, or `UNPAIRED`. Basis b is the compressed rows `pointers[2b]`, and its transpose
    `pointers[2b + 1]`. Inputs in different `blocks` never meet, so they may share a column.
    The noise rate is Σ rates·|ψ|² + unflagged·‖ψ†|f⟩⟨f|ψ‖² − dephasing·⟨f|f⟩².
    """

    energies: Array
    in_f: Array
    partners: Array
    couplings: Array
    diagonals: Array
    pointers: Array
    indices: Array
    entries: Array
    blocks: Array
    rates: Array
    unflagged: float
    dephasing: float
    perturbations: Array
    start: Array
    target: Array


@kernel
def cost_and_gradient(
    y: Array, terms: Array, factors: Array, operations: Array, tables: SidebandTables, weight: float
) -> tuple[Array, Array]:
    """The infidelity, noise and squared responses; and the gradient of their sum with respect to y.

    The infidelity counts `weight` times in that sum. Each row (slot, column, i, j, k) of `terms`
    adds its factor times y[i]·y[j]·y[k] to `values[slot, column]`.
    """
    rows, width = tables.start.shape
    responses = len(tables.perturbations)
    values = np.zeros((operations[:, 2].max() + 1, max(3, 1 + responses)))
    for n in range(len(terms)):
        values[terms[n, 0], terms[n, 1]] += (
            factors[n] * y[terms[n, 2]] * y[terms[n, 3]] * y[terms[n, 4]]
        )
    matrices = np.empty((len(values), rows, 3), np.complex128)
    first_use = np.full(len(values), -1)
    state = np.zeros((rows, width * (1 + responses)), np.complex128)
    state[:, :width] = tables.start
    spare = np.empty_like(state)
    overlaps = np.empty((tables.blocks.max() + 1, width, width), np.complex128)
    noise = 0.0
    for step in range(len(operations)):
        kind, table, slot = operations[step, 0], operations[step, 1], operations[step, 2]
        if kind in (SIDEBAND, DIAGONAL) and first_use[slot] < 0:
            first_use[slot] = step
            _fill(kind, table, values[slot], tables, matrices[slot])
        if kind == SIDEBAND:
            _rotate(tables.partners[table], matrices[slot], state, False)
        elif kind == DIAGONAL:
            for row in range(rows):
                phase = matrices[slot, row, 0]
                for column in range(state.shape[1]):
                    state[row, column] *= phase
        elif kind == TALLY:
            noise += values[slot, 0] * _noise_rate(tables, state, overlaps)[0]
            for response in range(responses):
                for row in range(rows):
                    push = values[slot, 1 + response] * tables.perturbations[response, row]
                    if push != 0:
                        for column in range(width):
                            state[row, (1 + response) * width + column] += push * state[row, column]
        else:
            _change_basis(tables, 2 * table + (kind == INTO_BASIS), state, spare)
            state, spare = spare, state

    costate = np.zeros_like(state)
    infidelity, drift = _close(tables.target, weight, state, costate)
    slopes = np.zeros_like(values)
    products = np.zeros((len(values), rows, 3), np.complex128)
    for step in range(len(operations) - 1, -1, -1):
        kind, table, slot = operations[step, 0], operations[step, 1], operations[step, 2]
        if kind == SIDEBAND:
            partners = tables.partners[table]
            _rotate(partners, matrices[slot], state, True)
            _add_products(partners, costate, state, products[slot])
            _rotate(partners, matrices[slot], costate, True)
            if first_use[slot] == step:
                _sideband_slopes(table, values[slot], tables, products[slot], slopes[slot])
        elif kind == DIAGONAL:
            for row in range(rows):
                phase, inner = matrices[slot, row, 0].conjugate(), 0.0
                for column in range(state.shape[1]):
                    inner += (costate[row, column].conjugate() * state[row, column]).imag
                    state[row, column] *= phase
                    costate[row, column] *= phase
                slopes[slot, 0] -= inner * tables.diagonals[table, row]
        elif kind == TALLY:
            _undo_tally(tables, values[slot], state, costate, overlaps, slopes[slot])
        else:
            _change_basis(tables, 2 * table + (kind == OUT_OF_BASIS), state, spare)
            state, spare = spare, state
            _change_basis(tables, 2 * table + (kind == OUT_OF_BASIS), costate, spare)
            costate, spare = spare, costate
    gradient = np.zeros_like(y)
    for n in range(len(terms)):
        slope = factors[n] * slopes[terms[n, 0], terms[n, 1]]
        i, j, k = terms[n, 2], terms[n, 3], terms[n, 4]
        gradient[i] += slope * y[j] * y[k]
        gradient[j] += slope * y[i] * y[k]
        gradient[k] += slope * y[i] * y[j]
    return np.array([infidelity, noise, drift]), gradient


@kernel
def _fill(kind: int, table: int, values: Array, tables: SidebandTables, out: Array) -> None:
    """The entries gg, gf = fg and ff of each row's symmetric 2 × 2 matrix, or its lone phase."""
    if kind == DIAGONAL:
        last, phase = 0.0, 1 + 0j
        for row in range(len(out)):
            angle = values[0] * tables.diagonals[table, row]
            if angle != last:
                last, phase = angle, _unit(angle)
            out[row, 0] = phase
        return
    for row in range(len(out)):
        other, lower = tables.partners[table, row], tables.energies[row]
        if other == UNPAIRED:
            out[row, 0] = _unit(-values[2] * (lower + values[1] * tables.in_f[row]))
        elif other != UPPER:
            rate, upper = (
                values[0] * tables.couplings[table, row],
                tables.energies[other] + values[1],
            )
            phase, cos, sinc, split, _ = _pair(lower, upper, rate, values[2])
            out[row, 0] = phase * complex(cos, -split * sinc)
            out[row, 1] = phase * complex(0, -rate * sinc)
            out[row, 2] = phase * complex(cos, split * sinc)


@kernel
def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def _pair(
    lower: float, upper: float, rate: float, time: float
) -> tuple[complex, float, float, float, float]:
    """For H = mean + split·σz + rate·σx: exp(−i·mean·t), cos Ωt, sin(Ωt)/Ω, split and mean."""
    mean, split = (lower + upper) / 2, (lower - upper) / 2
    omega = math.sqrt(split**2 + rate**2) + 1e-14
    return _unit(-mean * time), math.cos(omega * time), math.sin(omega * time) / omega, split, mean


@kernel
def _rotate(partners: Array, matrices: Array, state: Array, inverse: bool) -> None:
    for row in range(len(state)):
        other = partners[row]
        if other == UPPER:
            continue
        stay = matrices[row, 0].conjugate() if inverse else matrices[row, 0]
        if other == UNPAIRED:
            for column in range(state.shape[1]):
                state[row, column] *= stay
            continue
        move = matrices[row, 1].conjugate() if inverse else matrices[row, 1]
        remain = matrices[row, 2].conjugate() if inverse else matrices[row, 2]
        for column in range(state.shape[1]):
            lower, upper = state[row, column], state[other, column]
            state[row, column] = stay * lower + move * upper
            state[other, column] = move * lower + remain * upper


@kernel
def _add_products(partners: Array, costate: Array, state: Array, out: Array) -> None:
    """The cost's derivatives with respect to the entries that `_fill` gives."""
    for row in range(len(state)):
        other = partners[row]
        if other == UPPER:
            continue
        stay = move = remain = 0j
        for column in range(state.shape[1]):
            stay += costate[row, column].conjugate() * state[row, column]
        if other != UNPAIRED:
            for column in range(state.shape[1]):
                move += costate[row, column].conjugate() * state[other, column]
                move += costate[other, column].conjugate() * state[row, column]
                remain += costate[other, column].conjugate() * state[other, column]
        out[row, 0] += stay
        out[row, 1] += move
        out[row, 2] += remain


@kernel
def _sideband_slopes(
    table: int, values: Array, tables: SidebandTables, products: Array, out: Array
) -> None:
    time = values[2]
    for row in range(len(products)):
        other = tables.partners[table, row]
        if other == UPPER:
            continue
        if other == UNPAIRED:
            energy = tables.energies[row] + values[1] * tables.in_f[row]
            turn = (products[row, 0] * _unit(-energy * time)).imag
            out[1] += turn * time * tables.in_f[row]
            out[2] += turn * energy
            continue
        rate, upper = values[0] * tables.couplings[table, row], tables.energies[other] + values[1]
        phase, cos, sinc, split, mean = _pair(tables.energies[row], upper, rate, time)
        # The cost moves with Re(cos·one − i·sinc·(split·z + rate·x)).
        one = phase * (products[row, 0] + products[row, 2])
        z, x = phase * (products[row, 0] - products[row, 2]), phase * products[row, 1]
        axis, square = split * z + rate * x, split**2 + rate**2 + 1e-28
        by_mean = (cos * one - 1j * sinc * axis).imag
        radial = -time * sinc * one.real + (time * cos - sinc) / square * axis.imag
        out[0] += (rate * radial + sinc * x.imag) * tables.couplings[table, row]
        out[1] += (time * by_mean - split * radial - sinc * z.imag) / 2
        out[2] += mean * by_mean - square * sinc * one.real + cos * axis.imag


@kernel
def _change_basis(tables: SidebandTables, matrix: int, state: Array, out: Array) -> None:
    source, result = state.view(np.float64), out.view(np.float64)
    pointers = tables.pointers[matrix]
    result[:] = 0
    for row in range(len(state)):
        for n in range(pointers[row], pointers[row + 1]):
            entry, other = tables.entries[n], tables.indices[n]
            for column in range(source.shape[1]):
                result[row, column] += entry * source[other, column]


@kernel
def _noise_rate(tables: SidebandTables, state: Array, overlaps: Array) -> tuple[float, float]:
    """The rate and f's population. It leaves ψ†|f⟩⟨f|ψ of each block in `overlaps`."""
    width = tables.start.shape[1]
    overlaps[:] = 0
    rate = excited = 0.0
    for row in range(len(state)):
        population = 0.0
        for i in range(width):
            population += state[row, i].real ** 2 + state[row, i].imag ** 2
        rate += tables.rates[row] * population
        if tables.in_f[row]:
            excited += population
            block = tables.blocks[row]
            for i in range(width):
                for j in range(width):
                    overlaps[block, i, j] += state[row, i].conjugate() * state[row, j]
    for entry in overlaps.flat:
        rate += tables.unflagged * (entry.real**2 + entry.imag**2)
    return rate - tables.dephasing * excited**2, excited


@kernel
def _undo_tally(
    tables: SidebandTables, values: Array, state: Array, costate: Array, overlaps: Array, out: Array
) -> None:
    width = tables.start.shape[1]
    for response in range(len(tables.perturbations)):
        shift = (1 + response) * width
        for row in range(len(state)):
            size = tables.perturbations[response, row]
            if size != 0:
                push, inner = size * values[1 + response], 0.0
                for i in range(width):
                    state[row, shift + i] -= push * state[row, i]
                    costate[row, i] += push * costate[row, shift + i]
                    inner += (costate[row, shift + i].conjugate() * state[row, i]).real
                out[1 + response] += size * inner
    rate, excited = _noise_rate(tables, state, overlaps)
    out[0] += rate
    for row in range(len(state)):
        plain = 2 * tables.rates[row] - 4 * tables.dephasing * excited * tables.in_f[row]
        for j in range(width):
            mixed = 0j
            if tables.in_f[row]:
                for i in range(width):
                    mixed += state[row, i] * overlaps[tables.blocks[row], i, j]
            costate[row, j] += values[0] * (plain * state[row, j] + 4 * tables.unflagged * mixed)


@kernel
def _close(target: Array, weight: float, state: Array, costate: Array) -> tuple[float, float]:
    """The infidelity, and the responses' variances. It sets the costate at the end."""
    rows, width = target.shape
    drift, fidelity = 0.0, 0.0
    for shift in range(0, state.shape[1], width):
        reference = state if shift else target
        overlap, norm = 0j, 0.0
        for row in range(rows):
            for i in range(width):
                overlap += reference[row, i].conjugate() * state[row, shift + i]
                norm += abs(state[row, shift + i]) ** 2
        for row in range(rows):
            for i in range(width):
                if shift:
                    costate[row, shift + i] = 2 * (state[row, shift + i] - overlap * state[row, i])
                    costate[row, i] -= 2 * overlap.conjugate() * state[row, shift + i]
                else:
                    costate[row, i] = -2 * weight * overlap * target[row, i]
        if shift:
            drift += norm - abs(overlap) ** 2
        else:
            fidelity = abs(overlap) ** 2
    return 1 - fidelity, drift
