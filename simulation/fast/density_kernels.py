"""The master equation, as exact propagators of slices with the dissipators between them.

A state is numbered rest · size + local, where `local` is a state of the span's own space.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel, kernel
from fockstack.common.lanes import BYTES, conjugate, filled, load, padded, store

_LANES = padded(1, complex)
_FUSED = 2


class SpanTables(NamedTuple):
    """A span's blocks and its jumps, by the states of its space."""

    order: Array
    blocks: Array
    """Each block's first place in `order`, its size, and its first entry in a propagator."""
    block_of: Array
    moves: Array
    rates: Array
    """[jump, state]: loss and heating, which take a state's number up by `moves`."""
    dephasing: Array
    """[operator, state]: matrix elements."""
    watched: Array


@kernel
def states_in_reach(
    tables: SpanTables, states: Array, weights: Array, duration_ns: float, floor: float
) -> Array:
    """Block by block, those that hold more than `floor` or might through jumps during the span."""
    order, blocks, block_of, moves, rates, _, _ = tables
    size, rests, count = len(order), 0, 0
    for state in states:
        rests = max(rests, state // size + 1)
    held = np.zeros((rests, len(blocks)))
    for index in range(len(states)):
        held[states[index] // size, block_of[states[index] % size]] += weights[index]
    found = np.empty(rests * size, np.int64)
    for rest in range(rests):
        grown = True
        while grown:
            grown = False
            for jump in range(len(moves)):
                for state in range(size):
                    if rates[jump, state] > 0:
                        source, target = block_of[state], block_of[state + moves[jump]]
                        fed = held[rest, source] * min(duration_ns * rates[jump, state], 1.0)
                        if fed > held[rest, target] and fed > floor:
                            held[rest, target], grown = fed, True
        for block in range(len(blocks)):
            for place in range(blocks[block, 1] if held[rest, block] > floor else 0):
                found[count] = rest * size + order[blocks[block, 0] + place]
                count += 1
    return found[:count]


@kernel
def evolve(
    tables: SpanTables,
    values: Array,
    durations_ns: Array,
    twist: Array,
    before: Array,
    matrices: Array,
    states: Array,
    adjoint: bool,
) -> tuple[Array, float]:
    """Hermitian matrices [any, state, state] on the states `before`, as they are after the slices.

    They come back on `states`, which are whole blocks, with the peak `watched` population. The
    `adjoint` takes observables backwards.
    """
    count, size, highest = len(states), len(tables.order), 0
    stride = (count // _LANES + 1) * _LANES
    for state in states:
        highest = max(highest, state)
    place, own = np.full((highest // size + 1) * size, -1), np.zeros((4, stride), np.int64)
    local, first, stop, entry = own[0], own[1], own[2], own[3]
    widest, narrowest = 1, count
    for i in range(count):
        place[states[i]], local[i] = i, states[i] % size
        block = tables.blocks[tables.block_of[local[i]]]
        first[i] = first[i - 1] if i and stop[i - 1] > i else i
        stop[i], entry[i] = first[i] + block[1], block[2]
        widest, narrowest = max(widest, block[1]), min(narrowest, block[1])
    sources, usual, terms, ends, lower_only = _feeds(tables, states, place, own, adjoint)
    kinds, decay = _decay_rates(tables, local, count)
    # Two matrices, each between spare rows for the vectors that overhang; then `_slice`'s rows.
    memory = _zeros(2 * (count + 2) + widest + 3 + 2 * widest + _LANES, stride)
    kept, weights = _zeros(len(decay), stride).view(np.float64), np.zeros(sources.shape)
    shares = _zeros(_FUSED + len(terms) * _LANES // stride + 1, stride).view(np.float64)
    result, peak = np.empty((len(matrices), count, count), np.complex128), 0.0
    reals, known = memory.view(np.float64), np.empty(len(before), np.int64)
    for i in range(len(before)):
        known[i] = place[before[i]] if before[i] < len(place) else -1
    turns = np.empty(count, np.complex128)
    for i in range(count):
        turns[i] = twist[local[i]]
    noise = kinds, kept, sources, weights, usual, terms, ends, shares
    for index in range(len(matrices)):
        now, prepared = 1, -1.0
        for i in range(2 * (count + 2) if index else 0):
            for j in range(stride):
                memory[i, j] = 0
        for i in range(len(before)):
            row, source, turn = (
                memory[1 + known[i]],
                matrices[index, i],
                turns[known[i]].conjugate(),
            )
            width = 0 if known[i] < 0 else stop[known[i]] if lower_only else count
            for j in range(len(before)):
                column = np.uint64(known[j])
                if column < np.uint64(width):
                    row[column] = turn * turns[column] * source[j]
        for k in range(len(values) + 1):
            number = len(values) - 1 - k if adjoint else k
            span = durations_ns[number] / 2 if k < len(values) else 0.0
            span += durations_ns[number + 1 if adjoint else number - 1] / 2 if k else 0.0
            if math.fabs(span - prepared) > 1e-9:
                prepared = span
                _prepare(tables, span, own, decay, noise, adjoint)
            last, other = k == len(values), count + 4 - now
            unitary = values[0 if last else number]
            shape = count, widest, widest == 3 and narrowest == 3, lower_only
            _slice(memory, reals, now, shape, own, noise, unitary, adjoint, last)
            now, population = other, 0.0
            for i in range(count):
                population += tables.watched[local[i]] * memory[now + i, i].real
            peak = max(peak, population)
        for i in range(count):
            for j in range(i + 1):
                value = turns[i] * turns[j].conjugate() * memory[np.uint64(now + i), j]
                result[index, j, i], result[index, i, j] = value.conjugate(), value
    return result, peak


@kernel
def _zeros(rows: int, stride: int) -> Array:
    memory = np.zeros(2 * (rows * stride + _LANES))
    skipped = -np.int64(memory.ctypes.data) % BYTES // 8
    return memory[skipped : skipped + 2 * rows * stride].view(np.complex128).reshape(rows, stride)


@kernel
def _feeds(
    tables: SpanTables, states: Array, place: Array, own: Array, adjoint: bool
) -> tuple[Array, Array, Array, Array, bool]:
    """Each state's source under each jump, or −1; and that again for whole vectors of columns.

    The first jumps have a usual distance to their sources, which serves a whole row. For the rest,
    a term is a jump, and where in a row of real numbers a vector and some of its sources start.
    Those that the first n columns need stop at `ends[jump, n]`. If every jump keeps the order of
    the blocks, the lower triangle is fed by itself alone.
    """
    count, jumps, size = len(states), len(tables.moves), len(tables.order)
    sources, usual = np.full((max(jumps, _FUSED), own.shape[1]), -1), np.zeros(_FUSED, np.int64)
    terms = np.empty((jumps * count, 3), np.int64)
    ends, used, in_order = np.zeros((len(sources), count + 1), np.int64), 0, True
    for jump in range(jumps):
        for i in range(count):
            if tables.rates[jump, states[i] % size] > 0:
                after = place[states[i] + tables.moves[jump]]
                if after >= 0:
                    sources[jump, i if adjoint else after] = after if adjoint else i
        ends[jump, 0], last_block, last_source, lead = used, -1, -1, 0
        for i in range(count if jump < _FUSED else 0):  # Boyer and Moore's vote.
            if sources[jump, i] >= 0:
                usual[jump] = usual[jump] if lead else sources[jump, i] - i
                lead += 1 if usual[jump] == sources[jump, i] - i else -1
        for i in range(count):
            source, vector = sources[jump, i], i - i % _LANES
            if source >= 0:
                new = jump >= _FUSED or source - i != usual[jump]
                for j in range(vector, i):
                    new = new and (sources[jump, j] < 0 or sources[jump, j] - j != source - i)
                if new:
                    terms[used, 0], terms[used, 1] = jump, 2 * vector
                    terms[used, 2] = 2 * (vector + source - i)
                    used += 1
                moved = own[1, source] - last_source
                in_order = in_order and (moved == 0 or (moved > 0 and own[1, i] != last_block))
                last_block, last_source = own[1, i], own[1, source]
            ends[jump, i + 1] = used
    return sources, usual, terms[:used], ends, in_order


@kernel
def _decay_rates(tables: SpanTables, local: Array, count: int) -> tuple[Array, Array]:
    """Each row's kind, and for each kind the rates at which its entries fall."""
    kind_of, kinds = np.full(len(tables.order), -1), np.empty(count, np.int64)
    outflow, found = np.zeros(len(local)), 0
    for i in range(count):
        for jump in range(len(tables.moves)):
            outflow[i] += tables.rates[jump, local[i]]
        if kind_of[local[i]] < 0:
            kind_of[local[i]] = found
            found += 1
        kinds[i] = kind_of[local[i]]
    rates, column, done = np.empty((found, len(local))), np.empty(len(local)), 0
    for i in range(count):
        if kinds[i] == done:
            for j in range(len(local)):
                column[j] = outflow[i] + outflow[j]
            for elements in tables.dephasing:
                for j in range(len(local)):
                    apart = elements[np.uint64(local[i])] - elements[np.uint64(local[j])]
                    column[j] += apart * apart
            for j in range(len(local)):
                rates[done, j] = column[j] / 2
            done += 1
    return kinds, rates


@in_place_kernel
def _falling(x: float) -> float:
    """exp(−x) to 1e-14 for x ≥ 0, with no call, so that loops over it become vector code."""
    total, x = 1.0, x / 64
    for order in range(8, 0, -1):
        total = 1 + total * x * (1 / order)
    total = 1 / total
    for _ in range(6):
        total *= total
    return total


@in_place_kernel
def _prepare(
    tables: SpanTables,
    span_ns: float,
    own: Array,
    decay: Array,
    noise: tuple[Array, ...],
    adjoint: bool,
) -> None:
    """The dissipator over a span of time: what entries keep, and the roots of what jumps bring."""
    _, kept, sources, weights, usual, terms, _, shares = noise
    for kind in range(len(decay)):
        for j in range(decay.shape[1]):
            kept[kind, 2 * j] = kept[kind, 2 * j + 1] = _falling(span_ns * decay[kind, j])
    for jump in range(len(sources)):
        for i in range(sources.shape[1]):
            if sources[jump, i] >= 0:  # What leaves a state all arrives somewhere.
                left, outflow = own[0, i if adjoint else sources[jump, i]], 0.0
                for other in range(len(tables.rates)):
                    outflow += tables.rates[other, left]
                share = -math.expm1(-span_ns * outflow) * tables.rates[jump, left] / outflow
                weights[jump, i] = math.sqrt(share)
                if jump < _FUSED and sources[jump, i] - i == usual[jump]:
                    shares[jump, 2 * i] = shares[jump, 2 * i + 1] = weights[jump, i]
    others = shares[_FUSED:].reshape(-1, 2 * _LANES)
    for term in range(len(terms)):
        jump, vector, source = terms[term, 0], terms[term, 1] // 2, terms[term, 2] // 2
        for lane in range(_LANES):
            i = vector + lane
            share = weights[jump, i] if sources[jump, i] == source + lane else 0.0
            others[term, 2 * lane] = others[term, 2 * lane + 1] = share


@in_place_kernel
def _slice(
    memory: Array,
    reals: Array,
    now: int,
    shape: tuple[int, int, bool, bool],
    own: Array,
    noise: tuple[Array, ...],
    unitary: Array,
    adjoint: bool,
    noise_only: bool,
) -> None:
    """The dissipator and then U·ρ·U†, from the matrix at row `now` to the other, block by block."""
    count, widest, in_threes, lower_only = shape
    kinds, kept, sources, weights, usual, terms, ends, shares = noise
    stride, out, first, stop, entry = memory.shape[1], count + 4 - now, own[1], own[2], own[3]
    noisy = 2 * (count + 2)
    mixed, band = noisy + widest, noisy + widest + 3
    # For each vector of columns, the rows of U† that reach it, counted from the first of them.
    for j in range(0 if noise_only else count):
        size, skipped = stop[j] - first[j], 0 if in_threes else first[j] - first[j - j % _LANES]
        for k in range(size):
            if adjoint:
                factor = unitary[np.uint64(entry[j] + k * size + j - first[j])]
            else:
                factor = unitary[np.uint64(entry[j] + (j - first[j]) * size + k)].conjugate()
            memory[np.uint64(band + skipped + k), j] = factor
    top = 0
    while top < count:
        size, width = stop[top] - top, stop[top] if lower_only else count
        for i in range(top, top + size):
            to = 2 * stride * (out + i if noise_only else noisy + i - top)
            at, kind = 2 * stride * (now + i), 2 * stride * kinds[i]
            near, far = weights[0, np.uint64(i)], weights[1, np.uint64(i)]
            above = 2 * (stride * (now + sources[0, np.uint64(i)]) + usual[0]) if near else at
            below = 2 * (stride * (now + sources[1, np.uint64(i)]) + usual[1]) if far else at
            for j in range(0, 2 * width, 2 * _LANES):
                total = load(kept, kind + j) * load(reals, at + j)
                total += near * load(shares, j) * load(reals, above + j)
                total += far * load(shares, 2 * stride + j) * load(reals, below + j)
                store(reals, to + j, total)
            for jump in range(len(sources)):
                weight, at = weights[jump, np.uint64(i)], 2 * stride * (now + sources[jump, i])
                for term in range(ends[jump, 0], ends[jump, width] if weight > 0 else 0):
                    j, source = terms[np.uint64(term), 1], terms[np.uint64(term), 2]
                    share = load(shares, 2 * (_FUSED * stride + _LANES * term))
                    fed = weight * share * load(reals, at + source)
                    store(reals, to + j, load(reals, to + j) + fed)
        if in_threes and not noise_only:
            _conjugate_threes(memory, noisy, band, out, top, width)
        # Three rows at a time. At a block's end some are done twice.
        for a in range(0, 0 if noise_only or in_threes else size, 3):
            b, c = min(a + 1, size - 1), min(a + 2, size - 1)
            across, along = (1, size) if adjoint else (size, 1)
            for j in range(0, width, _LANES):
                one, two, three = filled(memory, 0), filled(memory, 0), filled(memory, 0)
                for k in range(size):
                    row, at = load(memory, (noisy + k) * stride + j), entry[top] + k * along
                    row = conjugate(row) if adjoint else row
                    one += unitary[np.uint64(at + a * across)] * row
                    two += unitary[np.uint64(at + b * across)] * row
                    three += unitary[np.uint64(at + c * across)] * row
                if adjoint:
                    one, two, three = conjugate(one), conjugate(two), conjugate(three)
                store(memory, mixed * stride + j, one)
                store(memory, (mixed + 1) * stride + j, two)
                store(memory, (mixed + 2) * stride + j, three)
            x, y, z = memory[mixed], memory[mixed + 1], memory[mixed + 2]
            for j in range(0, width, _LANES):
                one, two, three = filled(memory, 0), filled(memory, 0), filled(memory, 0)
                at = band * stride + j
                for k in range(first[j], stop[np.uint64(min(j + _LANES, width) - 1)]):
                    row, column = load(memory, at), np.uint64(k)
                    one, two = one + x[column] * row, two + y[column] * row
                    three += z[column] * row
                    at += stride
                store(memory, (out + top + a) * stride + j, one)
                store(memory, (out + top + b) * stride + j, two)
                store(memory, (out + top + c) * stride + j, three)
        top += size


@in_place_kernel
def _conjugate_threes(memory: Array, noisy: int, band: int, out: int, top: int, width: int) -> None:
    """For blocks of an ancilla's three levels, which are most of the work: one to a vector."""
    stride, x, y, z = memory.shape[1], memory[noisy], memory[noisy + 1], memory[noisy + 2]
    u, v, w = memory[band, top:], memory[band + 1, top:], memory[band + 2, top:]
    a, b, c = u[0].conjugate(), v[0].conjugate(), w[0].conjugate()
    d, e, f = u[1].conjugate(), v[1].conjugate(), w[1].conjugate()
    g, h, k = u[2].conjugate(), v[2].conjugate(), w[2].conjugate()
    for block in range(width // 3):
        at, to = band * stride + 3 * block, (out + top) * stride + 3 * block
        one, two, three = load(memory, at), load(memory, at + stride), load(memory, at + 2 * stride)
        p, q, r = np.uint64(3 * block), np.uint64(3 * block + 1), np.uint64(3 * block + 2)
        upper = x[p] * one + x[q] * two + x[r] * three
        middle = y[p] * one + y[q] * two + y[r] * three
        lower = z[p] * one + z[q] * two + z[r] * three
        store(memory, to, a * upper + b * middle + c * lower)
        store(memory, to + stride, d * upper + e * middle + f * lower)
        store(memory, to + 2 * stride, g * upper + h * middle + k * lower)
