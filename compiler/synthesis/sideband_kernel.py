"""The compiled core of sideband synthesis: a sequence's cost, and its gradient by the adjoint.

The state has one row for each basis state of the ancilla's g and f levels and the modes. Its first
`width` columns follow the inputs. Each further set of columns is the first-order response of those
to one diagonal perturbation, such as a drift of the ancilla's frequency. The second half of each
row is the costate. `width` is padded to whole vectors.

An operation is a row (kind, table, slot). Its numbers are `values[slot]`:

- SIDEBAND: exp(−i·time·[energies + detuning·|f⟩⟨f| + rate·X]), which is a set of 2 × 2 rotations.
- DIAGONAL: exp(i·angle·diagonals[table]).
- INTO_BASIS and OUT_OF_BASIS: Vᵀ and V for a fixed, sparse, real orthogonal V.
- TALLY: adds the noise of a span of time to the cost, and the perturbations to the responses.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import aligned, conjugate, filled, load, padded, real_dot, store, summed
from fockstack.common.phasor import phasor

SIDEBAND, DIAGONAL, INTO_BASIS, OUT_OF_BASIS, TALLY = range(5)
UNPAIRED, UPPER = -1, -2
_LANES = padded(1, complex)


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


class Workspace(NamedTuple):
    """The kernel's memory. `states` is the state, and its image in another basis."""

    states: Array
    overlaps: Array
    values: Array
    slopes: Array
    matrices: Array
    products: Array
    uses: Array

    @classmethod
    def of(cls, tables: SidebandTables, slots: int) -> Self:
        (rows, inputs), sets = tables.start.shape, 1 + len(tables.perturbations)
        width = padded(inputs, complex)
        states = aligned((2, rows, 2 * width * sets), complex)
        overlaps = aligned((tables.blocks.max() + 1, inputs, width), complex)
        values, slopes = np.empty((2, slots, max(3, sets)))
        matrices, products = np.empty((2, slots, 3, rows), complex)
        return cls(states, overlaps, values, slopes, matrices, products, np.empty((slots, 2), int))


@in_place_kernel
def cost_and_gradient(
    y: Array,
    terms: Array,
    factors: Array,
    operations: Array,
    tables: SidebandTables,
    memory: Workspace,
    weight: float,
    gradient: Array,
) -> tuple[float, float, float]:
    """The infidelity, noise and squared responses. It adds the slopes of their sum to `gradient`.

    The infidelity counts `weight` times in that sum. Each row (slot, column, i, j, k) of `terms`
    adds its factor times y[i]·y[j]·y[k] to `values[slot, column]`.
    """
    states, overlaps, values, slopes, matrices, products, uses = memory
    state, spare = states[0], states[1]
    (rows, inputs), half = tables.start.shape, state.shape[1] // 2
    for row in range(rows):
        for column in range(half):
            state[row, column] = tables.start[row, column] if column < inputs else 0
    for slot in range(len(values)):
        uses[slot, 0] = uses[slot, 1] = 0
        for column in range(values.shape[1]):
            values[slot, column] = slopes[slot, column] = 0
    for n in range(len(terms)):
        values[terms[n, 0], terms[n, 1]] += (
            factors[n] * y[terms[n, 2]] * y[terms[n, 3]] * y[terms[n, 4]]
        )
    noise = 0.0
    for step in range(len(operations)):
        kind, table, slot = operations[step, 0], operations[step, 1], operations[step, 2]
        if kind == SIDEBAND:
            if not uses[slot, 0]:
                _fill(table, values[slot], tables, matrices[slot])
            uses[slot, 0] += 1
            _rotate(tables.partners[table], matrices[slot], state)
        elif kind == DIAGONAL:
            for row in range(rows):
                matrices[slot, 0, row] = phasor(values[slot, 0] * tables.diagonals[table, row])
            for row in range(rows):
                phase = matrices[slot, 0, row]
                for at in range(2 * row * half, (2 * row + 1) * half, _LANES):
                    store(state, at, phase * load(state, at))
        elif kind == TALLY:
            noise += values[slot, 0] * _tally(tables, values[slot], state, overlaps)[0]
        else:
            _change_basis(tables, 2 * table + (kind == INTO_BASIS), state, spare, half)
            state, spare = spare, state

    infidelity, drift = _close(tables.target, weight, state, overlaps.shape[2])
    for step in range(len(operations) - 1, -1, -1):
        kind, table, slot = operations[step, 0], operations[step, 1], operations[step, 2]
        if kind == SIDEBAND:
            partners = tables.partners[table]
            _undo_rotation(partners, matrices[slot], state, products[slot], uses[slot, 1] > 0)
            uses[slot, 1] += 1
            if uses[slot, 1] == uses[slot, 0]:
                _sideband_slopes(table, values[slot], tables, products[slot], slopes[slot])
        elif kind == DIAGONAL:
            inner = filled(state, 0)
            for row in range(rows):
                phase, size = matrices[slot, 0, row].conjugate(), tables.diagonals[table, row]
                for at in range(2 * row * half, (2 * row + 1) * half, _LANES):
                    ket, bra = load(state, at), load(state, at + half)
                    inner += size * (conjugate(bra) * ket)
                    store(state, at, phase * ket)
                    store(state, at + half, phase * bra)
            slopes[slot, 0] -= summed(inner).imag
        elif kind == TALLY:
            _undo_tally(tables, values[slot], state, overlaps, slopes[slot])
        else:
            _change_basis(tables, 2 * table + (kind == OUT_OF_BASIS), state, spare, 2 * half)
            state, spare = spare, state
    for n in range(len(terms)):
        slope = factors[n] * slopes[terms[n, 0], terms[n, 1]]
        i, j, k = terms[n, 2], terms[n, 3], terms[n, 4]
        gradient[i] += slope * y[j] * y[k]
        gradient[j] += slope * y[i] * y[k]
        gradient[k] += slope * y[i] * y[j]
    return infidelity, noise, drift


@in_place_kernel
def _fill(table: int, values: Array, tables: SidebandTables, out: Array) -> None:
    """The entries gg, gf = fg and ff of each row's symmetric 2 × 2 matrix, or its lone phase."""
    for row in range(len(tables.energies)):
        other, lower = tables.partners[table, row], tables.energies[row]
        if other == UNPAIRED:
            out[0, row] = phasor(-values[2] * (lower + values[1] * tables.in_f[row]))
        elif other != UPPER:
            rate, upper = (
                values[0] * tables.couplings[table, row],
                tables.energies[other] + values[1],
            )
            phase, cos, sinc, split, _ = _pair(lower, upper, rate, values[2])
            out[0, row] = phase * complex(cos, -split * sinc)
            out[1, row] = phase * complex(0, -rate * sinc)
            out[2, row] = phase * complex(cos, split * sinc)


@in_place_kernel
def _pair(
    lower: float, upper: float, rate: float, time: float
) -> tuple[complex, float, float, float, float]:
    """For H = mean + split·σz + rate·σx: exp(−i·mean·t), cos Ωt, sin(Ωt)/Ω, split and mean."""
    mean, split = (lower + upper) / 2, (lower - upper) / 2
    omega = math.sqrt(split * split + rate * rate) + 1e-14
    turn = phasor(omega * time)
    return phasor(-mean * time), turn.real, turn.imag / omega, split, mean


@in_place_kernel
def _rotate(partners: Array, matrices: Array, state: Array) -> None:
    stride = state.shape[1]
    for row in range(len(state)):
        other, first, stay = partners[row], row * stride, matrices[0, row]
        if other == UNPAIRED:
            for at in range(first, first + stride // 2, _LANES):
                store(state, at, stay * load(state, at))
        elif other != UPPER:
            move, remain, apart = matrices[1, row], matrices[2, row], (other - row) * stride
            for at in range(first, first + stride // 2, _LANES):
                lower, upper = load(state, at), load(state, at + apart)
                store(state, at, stay * lower + move * upper)
                store(state, at + apart, move * lower + remain * upper)


@in_place_kernel
def _undo_rotation(partners: Array, matrices: Array, state: Array, out: Array, add: bool) -> None:
    """It leaves in `out`, or adds to it, the derivatives with respect to `_fill`'s entries."""
    half = state.shape[1] // 2
    for row in range(len(state)):
        other, first = partners[row], 2 * row * half
        if other == UPPER:
            continue
        stay, by_stay = matrices[0, row].conjugate(), filled(state, 0)
        if other == UNPAIRED:
            for at in range(first, first + half, _LANES):
                ket, bra = stay * load(state, at), load(state, at + half)
                by_stay += conjugate(bra) * ket
                store(state, at, ket)
                store(state, at + half, stay * bra)
        else:
            move, remain = matrices[1, row].conjugate(), matrices[2, row].conjugate()
            by_move, by_remain, apart = filled(state, 0), filled(state, 0), 2 * (other - row) * half
            for at in range(first, first + half, _LANES):
                lower, upper = load(state, at), load(state, at + apart)
                lower, upper = stay * lower + move * upper, move * lower + remain * upper
                store(state, at, lower)
                store(state, at + apart, upper)
                below, above = load(state, at + half), load(state, at + apart + half)
                store(state, at + half, stay * below + move * above)
                store(state, at + apart + half, move * below + remain * above)
                below, above = conjugate(below), conjugate(above)
                by_stay += below * lower
                by_move += below * upper + above * lower
                by_remain += above * upper
            out[1, row] = summed(by_move) + (out[1, row] if add else 0j)
            out[2, row] = summed(by_remain) + (out[2, row] if add else 0j)
        out[0, row] = summed(by_stay) + (out[0, row] if add else 0j)


@in_place_kernel
def _sideband_slopes(
    table: int, values: Array, tables: SidebandTables, products: Array, out: Array
) -> None:
    time = values[2]
    for row in range(len(tables.energies)):
        other = tables.partners[table, row]
        if other == UPPER:
            continue
        if other == UNPAIRED:
            energy = tables.energies[row] + values[1] * tables.in_f[row]
            turn = (products[0, row] * phasor(-energy * time)).imag
            out[1] += turn * time * tables.in_f[row]
            out[2] += turn * energy
            continue
        rate, upper = values[0] * tables.couplings[table, row], tables.energies[other] + values[1]
        phase, cos, sinc, split, mean = _pair(tables.energies[row], upper, rate, time)
        # The cost moves with Re(cos·one − i·sinc·(split·z + rate·x)).
        one = phase * (products[0, row] + products[2, row])
        z, x = phase * (products[0, row] - products[2, row]), phase * products[1, row]
        axis, square = split * z + rate * x, split**2 + rate**2 + 1e-28
        by_mean = (cos * one - 1j * sinc * axis).imag
        radial = -time * sinc * one.real + (time * cos - sinc) / square * axis.imag
        out[0] += (rate * radial + sinc * x.imag) * tables.couplings[table, row]
        out[1] += (time * by_mean - split * radial - sinc * z.imag) / 2
        out[2] += mean * by_mean - square * sinc * one.real + cos * axis.imag


@in_place_kernel
def _change_basis(
    tables: SidebandTables, matrix: int, state: Array, out: Array, columns: int
) -> None:
    stride = state.shape[1]
    for first in range(0, columns, 2 * _LANES):
        second = min(first + _LANES, columns - _LANES)  # Two sums at once hide each other's delay.
        for row in range(len(state)):
            one, two = filled(state, 0), filled(state, 0)
            for n in range(tables.pointers[matrix, row], tables.pointers[matrix, row + 1]):
                entry, at = tables.entries[n], tables.indices[n] * stride
                one += entry * load(state, at + first)
                two += entry * load(state, at + second)
            store(out, row * stride + first, one)
            store(out, row * stride + second, two)


@in_place_kernel
def _tally(
    tables: SidebandTables, values: Array, state: Array, overlaps: Array
) -> tuple[float, float]:
    """Push the responses by `values`, and give the noise rate and f's population.

    It leaves ψ†|f⟩⟨f|ψ of each block in `overlaps`.
    """
    stride, (_, inputs, width) = state.shape[1], overlaps.shape
    rate, excited = filled(state, 0), filled(state, 0)
    for at in range(0, overlaps.size, _LANES):
        store(overlaps, at, rate)
    squares = 0.0
    for row in range(len(state)):
        for column in range(0, width, _LANES):
            at = row * stride + column
            ket = load(state, at)
            population = conjugate(ket) * ket
            rate += tables.rates[row] * population
            if tables.in_f[row] != 0:
                excited += population
                for i in range(inputs):
                    to = (tables.blocks[row] * inputs + i) * width + column
                    store(overlaps, to, load(overlaps, to) + state[row, i].conjugate() * ket)
            for response in range(len(tables.perturbations)):
                size = tables.perturbations[response, row]
                if size != 0:
                    to = at + (1 + response) * width
                    store(state, to, load(state, to) + size * values[1 + response] * ket)
    for at in range(0, overlaps.size, _LANES):
        squares += real_dot(load(overlaps, at), load(overlaps, at))
    plain, in_f = summed(rate).real, summed(excited).real
    return plain + tables.unflagged * squares - tables.dephasing * in_f * in_f, in_f


@in_place_kernel
def _undo_tally(
    tables: SidebandTables, values: Array, state: Array, overlaps: Array, out: Array
) -> None:
    half, (_, inputs, width) = state.shape[1] // 2, overlaps.shape
    for response in range(len(tables.perturbations)):
        shift, inner = (1 + response) * width, filled(state, 0)
        for row in range(len(state)):
            size = tables.perturbations[response, row]
            if size != 0:
                for at in range(2 * row * half, 2 * row * half + width, _LANES):
                    bra = size * load(state, at + half + shift)
                    store(state, at + half, load(state, at + half) + values[1 + response] * bra)
                    inner += conjugate(bra) * load(state, at)
        out[1 + response] += summed(inner).real
    for column in range(1, len(values)):
        values[column] *= -1  # Each tally is undone once.
    rate, excited = _tally(tables, values, state, overlaps)
    out[0] += rate
    for row in range(len(state)):
        plain = 2 * tables.rates[row] - 4 * tables.dephasing * excited * tables.in_f[row]
        for column in range(0, width, _LANES):
            at = 2 * row * half + column
            slope = plain * load(state, at)
            for i in range(inputs if tables.in_f[row] else 0):
                mixed = load(overlaps, (tables.blocks[row] * inputs + i) * width + column)
                slope += 4 * tables.unflagged * (state[row, i] * mixed)
            store(state, at + half, load(state, at + half) + values[0] * slope)


@in_place_kernel
def _close(target: Array, weight: float, state: Array, width: int) -> tuple[float, float]:
    """The infidelity, and the responses' variances. It sets the costate at the end."""
    (rows, inputs), half = target.shape, state.shape[1] // 2
    overlap, drift = 0j, 0.0
    for row in range(rows):
        for i in range(inputs):
            overlap += target[row, i].conjugate() * state[row, i]
    for row in range(rows):
        for i in range(width):
            state[row, half + i] = -2 * weight * overlap * target[row, i] if i < inputs else 0
    for shift in range(width, half, width):
        along = 0j
        for row in range(rows):
            for at in range(2 * row * half, 2 * row * half + width, _LANES):
                response = load(state, at + shift)
                along += summed(conjugate(load(state, at)) * response)
                drift += real_dot(response, response)
        drift -= (along.conjugate() * along).real
        for row in range(rows):
            for at in range(2 * row * half, 2 * row * half + width, _LANES):
                response = load(state, at + shift)
                store(state, at + half + shift, 2 * (response - along * load(state, at)))
                store(state, at + half, load(state, at + half) - 2 * along.conjugate() * response)
    return 1 - (overlap.conjugate() * overlap).real, drift
