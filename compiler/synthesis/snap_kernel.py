"""The compiled core of SNAP synthesis: phases between real displacements, and normal equations.

A matrix has a row for each Fock level, the even ones first. A real displacement turns pairs of an
even and an odd vector, so it takes four real products of half the size.

Pulled back through the gates before it, the slope of a SNAP's phase is the outer product of one row
of their unitary. The product of two such slopes is thus that of two overlaps of rows, and no
Jacobian is ever formed. Slopes only steer the search, so they are kept in single precision; the
residuals are in double.
"""

import math
from functools import cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import aligned, filled, load, padded, store, summed
from fockstack.common.phasor import phasor
from fockstack.common.small_matrices import multiply

_LANES = padded(1, np.float32)
_STRIP = 2 * _LANES


@cache
def rotation_planes(levels: int) -> tuple[Array, Array]:
    """Rates s and real bases [parity, j, level // 2]: D(α) turns their rows j by α·s[j]."""
    raising, half = np.diag(np.sqrt(np.arange(1.0, levels)), -1), (levels + 1) // 2
    odd, rates, even = np.linalg.svd((raising - raising.T)[1::2, ::2])
    return np.pad(rates, (0, levels % 2)), np.array([even, np.pad(odd.T, (0, half - len(odd)))])


def snap_memory(start: Array, target: Array, snaps: int) -> tuple[Array, ...]:
    """The last arguments of `snap_residuals`. The first columns of `start` are the inputs."""
    rates, bases = rotation_planes(len(target))
    width = target.shape[1]
    kets = _by_parity([start[:, :width] / math.sqrt(width), target / math.sqrt(width)], complex)
    # For each stage: the phase of each level, and then of each plane of its displacement.
    return rates, bases, np.empty((snaps + 2, 3 * len(rates)), complex), kets


def slope_memory(start: Array, width: int, snaps: int, phases: int) -> tuple[Array, ...]:
    """The last arguments of `snap_normal_equations`, for so many phases of single levels."""
    levels, bases = len(start), rotation_planes(len(start))[1]
    unitary, entries = _by_parity([start], np.complex64), levels * width
    moved = aligned((2, 2 * levels + 2, 2 * padded(width, np.complex64)), np.complex64)
    # The slopes of the turns, of the displacements and of a common phase; and the residuals.
    dense = aligned((2 * snaps + 5, padded(entries + _LANES, np.complex64)), np.complex64)
    dense[-2, :entries] = 1j * np.eye(levels, width).ravel() / math.sqrt(width)
    rows = aligned((phases + _STRIP, unitary.shape[2]), np.complex64)
    overlaps = aligned((3, max(len(rows), 2 * levels), 2 * _STRIP), np.float32)
    strip = aligned((2 * entries + len(dense), _STRIP), np.float32)
    return bases.astype(np.float32), unitary, moved, dense, rows, overlaps, strip


def _by_parity(matrices: list[Array], dtype: type) -> Array:
    """These, padded to whole vectors, and two more to work in."""
    levels, width = matrices[0].shape
    half, count = (levels + 1) // 2, len(matrices)
    found = aligned((count + 2, 2 * half, padded(width, dtype)), dtype)
    found[:count, np.arange(levels) % 2 * half + np.arange(levels) // 2, :width] = matrices
    return found


@in_place_kernel
def snap_residuals(
    x: Array, addressed: int, rates: Array, bases: Array, factors: Array, kets: Array
) -> None:
    """Leave U·columns − target, over √width, in `kets[2]`, and the gates' phases in `factors`.

    Each stage turns phase space, sets the phases of some levels, and displaces by a real α. The
    first has no phases, the inner ones `addressed`, and the last has no α. `x` holds all the
    phases, the turns, and the α. If the last stage has no phases, a common one ends `x`.
    """
    stages, half, reals = len(factors), len(rates), kets.view(np.float64)
    inner, turns = (stages - 2) * addressed, len(x) - 2 * stages + 1
    common = turns == inner + 1
    turns -= common
    for stage in range(stages):
        last, first, own = stage == stages - 1, (stage - 1) * addressed, factors[stage]
        count = turns - inner if last else addressed * (stage > 0)
        turn, alpha = x[turns + stage], 0.0 if last else x[turns + stages + stage]
        angles, offset = reals[3].reshape(-1), x[-1] if last and common else 0.0
        for n in range(2 * half):
            angles[n] = offset + n * turn
        for n in range(count):
            angles[n] += x[np.uint64(first + n)]
        for j in range(half):
            angles[np.uint64(2 * half + j)] = alpha * rates[j]
        for n in range(3 * half):
            own[n] = phasor(angles[n])
        _turn(kets[2 if stage else 0], own, kets[2])
        if not last:
            _displace(reals[2], reals[3], bases, own)
    for at in range(0, reals[2].size, _LANES // 2):
        store(reals[2], at, load(reals[2], at) - load(reals[1], at))


@in_place_kernel
def _turn(before: Array, factors: Array, after: Array) -> None:
    half, stride, lanes = len(before) // 2, before.shape[1], 4 * _LANES // before.itemsize
    for n in range(2 * half):
        first = (n % 2 * half + n // 2) * stride
        for at in range(first, first + stride, lanes):
            store(after, at, factors[n] * load(before, at))


@in_place_kernel
def _displace(state: Array, spare: Array, bases: Array, factors: Array) -> None:
    half, stride = len(state) // 2, state.shape[1]
    for parity in range(2):
        multiply(bases[parity, :, :half], state[parity * half :], spare[parity * half :], 0)
    for j in range(half):
        cos, sin = factors[2 * half + j].real, factors[2 * half + j].imag
        for at in range(j * stride, (j + 1) * stride, 4 * _LANES // state.itemsize):
            even, odd = load(spare, at), load(spare, at + half * stride)
            store(spare, at, cos * even - sin * odd)
            store(spare, at + half * stride, cos * odd + sin * even)
    for parity in range(2):
        multiply(bases[parity, :, :half].T, spare[parity * half :], state[parity * half :], 0)


@in_place_kernel
def snap_normal_equations(
    out: Array,
    shape: tuple[int, int, int],
    factors: Array,
    kets: Array,
    bases: Array,
    unitary: Array,
    moved: Array,
    dense: Array,
    rows: Array,
    overlaps: Array,
    strip: Array,
) -> None:
    """The upper triangle of Jᵀ·[J | residuals], where `snap_residuals` was last called.

    `shape` is the levels that are followed, the width of the target, and `addressed`.
    """
    (levels, width, addressed), stages, reals = shape, len(factors), unitary.view(np.float32)
    half, stride, phases = unitary.shape[1] // 2, unitary.shape[2], len(rows) - _STRIP
    common = phases == (stages - 2) * addressed
    for stage in range(stages):
        last, first = stage == stages - 1, (stage - 1) * addressed
        _turn(unitary[1 if stage else 0], factors[stage], unitary[1])
        for n in range(phases - first if last else addressed * (stage > 0)):
            source = (n % 2 * half + n // 2) * stride
            for k in range(0, stride, _LANES // 2):
                store(rows, (first + n) * stride + k, load(unitary[1], source + k))
        _move(unitary[1], levels, width, moved[0])
        for n in range(2 * half if last else 0):
            for c in range(width):
                moved[0, n, moved.shape[2] // 2 + c] = kets[2, n, c]
        other = 2 * stages - 1 + common if last else stages + stage
        _pull_back(reals[1, :, : 2 * levels].T, moved, width, dense, stage, other)
        if not last:
            _displace(reals[1], reals[2], bases, factors[stage])
    slopes = dense.view(np.float32)[: 2 * stages + common]
    # From the right, since the last strip overhangs the columns of the dense slopes.
    for left in range((phases - 1) // _STRIP * _STRIP, -1, -_STRIP):
        right = min(left + _STRIP, phases)
        _overlaps(rows.view(np.float32), left, right, levels, width, overlaps, out)
        _outer_products(overlaps[0], levels, width, strip)
        products = strip[2 * levels * width :]
        multiply(slopes[:, : 2 * levels * width], strip, products, 0)
        for p in range(right - left):
            row = out[left + p, phases:]
            for j in range(len(slopes)):
                row[j] = products[j, p]
    length = slopes.shape[1]
    for i in range(len(slopes) - 1):
        for j in range(i, len(slopes)):
            total = filled(slopes, 0)
            for at in range(0, length, _LANES):
                total += load(slopes, i * length + at) * load(slopes, j * length + at)
            out[phases + i, phases + j] = summed(total)


@in_place_kernel
def _move(unitary: Array, levels: int, width: int, out: Array) -> None:
    """i·n and, beside it, a† − a on the inputs' columns, over √width."""
    half, stride, across = len(unitary) // 2, unitary.shape[1], out.shape[1] // 2
    scale = up = 1 / math.sqrt(width)
    for n in range(levels):
        down, up = up * (n > 0), math.sqrt((n + 1) / width) * (n + 1 < levels)
        own, lower = n % 2 * half + n // 2, (1 - n % 2) * half + max(n - 1, 0) // 2
        upper = (1 - n % 2) * half + min((n + 1) // 2, half - 1)
        for c in range(0, across, _LANES // 2):
            store(out, 2 * own * across + c, 1j * n * scale * load(unitary, own * stride + c))
            hop = down * load(unitary, lower * stride + c) - up * load(unitary, upper * stride + c)
            store(out, (2 * own + 1) * across + c, hop)


@in_place_kernel
def _pull_back(parts: Array, moved: Array, width: int, dense: Array, one: int, two: int) -> None:
    """U† times the two halves of `moved[0]`, to two rows. `parts` are those of U's columns."""
    reals, across, levels = moved.view(np.float32), moved.shape[2] // 2, len(parts) // 2
    multiply(parts, reals[0], reals[1], 0)
    for side in range(2):
        to = (two if side else one) * dense.shape[1]
        for k in range(levels):  # What overhangs a level's columns is overwritten by the next.
            for c in range(0, across, _LANES // 2):
                at = (4 * k + side) * across + c
                found = load(moved[1], at) - 1j * load(moved[1], at + 2 * across)
                store(dense, to + k * width + c, found)
        store(dense, to + levels * width, filled(dense, 0))


@in_place_kernel
def _overlaps(
    rows: Array, left: int, right: int, levels: int, width: int, work: Array, out: Array
) -> None:
    """The products of a strip of phases' slopes with those of all the phases up to them.

    Leaves the strip's rows u as columns in `work[0]`, with each part of u beside that of i·u.
    """
    columns, inside, outside = work[0], work[1], work[2]
    for p in range(_STRIP):
        row = rows[left + p]
        for k in range(2 * levels):
            columns[k, p] = row[k]
    for at in range(0, 4 * levels * _STRIP, 4 * _STRIP):
        for own in range(at, at + _STRIP, _LANES):
            store(columns, own + _STRIP, 0 - load(columns, own + 2 * _STRIP))
            store(columns, own + 3 * _STRIP, load(columns, own))
    multiply(rows[:right, : 2 * width], columns, inside, 0)
    multiply(rows[:right, 2 * width : 2 * levels], columns[2 * width :], outside, 0)
    for p in range(right):
        for lane in range(0, right - left, _LANES):
            at = 2 * p * _STRIP + lane
            real, imag = load(inside, at), load(inside, at + _STRIP)
            both = real * (real + load(outside, at)) + imag * (imag + load(outside, at + _STRIP))
            store(out, p * out.shape[1] + left + lane, (1 / width) * both)


@in_place_kernel
def _outer_products(columns: Array, levels: int, width: int, out: Array) -> None:
    """The slopes i·conj(u[k])·u[c] of a strip of phases, over √width."""
    for c in range(width):
        for lane in range(0, _STRIP, _LANES):
            real = 1 / math.sqrt(width) * load(columns, 4 * c * _STRIP + lane)
            imag = 1 / math.sqrt(width) * load(columns, (4 * c + 2) * _STRIP + lane)
            for k in range(levels):
                at, to = 4 * k * _STRIP + lane, 2 * (k * width + c) * _STRIP + lane
                one, two = load(columns, at), load(columns, at + 2 * _STRIP)
                store(out, to, real * two - imag * one)
                store(out, to + _STRIP, real * one + imag * two)
