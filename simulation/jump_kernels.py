"""Quantum jumps at pulse level, on a ket that lists only the basis states it occupies.

A ket is `keys`, with each cell's state in a field of bits, and `amplitudes`, with one row for each
key. Its columns stand for orthonormal states of whatever the cells are entangled with.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

NEARLY_CLEAN = 0.01
"""A cell with less than this outside its qudit levels is asked whether it is inside them."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Program(NamedTuple):
    pieces: Array
    """Root node, start in `places`, start of the twist in `values`, range in `fields`."""
    nodes: Array
    """Start in `columns` and in `values`, earlier and later child, range of the jumps' nodes."""
    columns: Array
    """For each state: start in `targets`, how many states it reaches, its first value."""
    targets: Array
    values: Array
    places: Array
    """For each state: its bits in a key, and whether it is at the cutoff."""
    fields: Array
    """For each cell of a piece: shift and mask in a key, and stride among the piece's states."""


@kernel
def _uniform(stream: Array) -> float:
    """The next number of a shot's own SplitMix64 generator."""
    stream[0] += _GOLDEN
    z = stream[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def uniforms(streams: Array) -> Array:
    draws = np.empty(len(streams))
    for shot in range(len(streams)):
        draws[shot] = _uniform(streams[shot : shot + 1])
    return draws


@kernel
def _choose(weights: Array, stream: Array) -> int:
    """An index drawn by weight, or −1 if there is no weight."""
    left, chosen = _uniform(stream) * weights.sum(), -1
    for index in range(len(weights)):
        if weights[index] > 0 and left >= 0:
            chosen = index
            left -= weights[index]
    return chosen


@kernel
def _row_weights(matrix: Array) -> Array:
    weights = np.empty(len(matrix))
    for row in range(len(matrix)):
        total = 0.0
        for column in range(matrix.shape[1]):
            total += matrix[row, column].real ** 2 + matrix[row, column].imag ** 2
        weights[row] = total
    return weights


@kernel
def _apply(
    program: Program, piece: int, node: int, keys: Array, amplitudes: Array, floor: float
) -> tuple[Array, Array, float, float]:
    """One node's operator on a ket. Drops rows below `floor` of the weight, and normalises.

    Gives the ket, its squared norm before that, and its population at the cutoff.
    """
    pieces, nodes, columns, targets, values, places, fields = program
    place, twist = pieces[piece, 1], pieces[piece, 2]
    table, entries = nodes[node, 0], nodes[node, 1]
    rows, width = amplitudes.shape
    bits = 2
    while 1 << bits < 2 * rows:
        bits += 1
    # Rows that reach the same block of states find its place in the result by a hash table.
    slots = np.zeros((1 << bits, 2), np.int64)
    found = np.empty((rows, 2), np.int64)
    count = 0
    for row in range(rows):
        state = 0
        for cell in range(pieces[piece, 3], pieces[piece, 4]):
            state += ((keys[row] >> fields[cell, 0]) & fields[cell, 1]) * fields[cell, 2]
        found[row, 0] = state
        if columns[table + state, 1]:
            leader = targets[columns[table + state, 0]]
            name = keys[row] - places[place + state, 0] + places[place + leader, 0] + 1
            slot = np.int64((np.uint64(name) * _GOLDEN) >> np.uint64(64 - bits))
            while slots[slot, 0] != name and slots[slot, 0] != 0:
                slot = (slot + 1) & ((1 << bits) - 1)
            if slots[slot, 0] == 0:
                slots[slot, 0], slots[slot, 1] = name, count
                count += columns[table + state, 1]
            found[row, 1] = slots[slot, 1]
    new_keys, states = np.empty(count, np.int64), np.empty(count, np.int64)
    result = np.zeros((count, width), np.complex128)
    for row in range(rows):
        state, start = found[row, 0], found[row, 1]
        first, size = columns[table + state, 0], columns[table + state, 1]
        entry, rest = entries + columns[table + state, 2], keys[row] - places[place + state, 0]
        untwist = values[twist + state].conjugate()
        for i in range(size):
            out = np.uint64(start + i)
            states[out], new_keys[out] = targets[first + i], rest
            factor = values[entry + i * size] * untwist
            for column in range(width):
                result[out, column] += factor * amplitudes[row, column]
    weights = _row_weights(result)
    norm, kept, at_cutoff = weights.sum(), 0.0, 0.0
    for row in range(count):
        kept += weights[row] if weights[row] > floor * norm else 0.0
        at_cutoff += weights[row] * places[place + states[row], 1]
    rows, scale = 0, 1 / math.sqrt(kept)
    for row in range(count):
        if weights[row] > floor * norm:
            new_keys[rows] = new_keys[row] + places[place + states[row], 0]
            factor = scale * values[twist + states[row]]
            for column in range(width):
                result[np.uint64(rows), column] = factor * result[row, column]
            rows += 1
    return new_keys[:rows], result[:rows], norm, at_cutoff / max(norm, 1e-300)


@kernel
def walk(
    program: Program,
    run: tuple[int, int],
    keys: Array,
    amplitudes: Array,
    threshold: float,
    stream: Array,
    floor: float,
) -> tuple[Array, Array, float, int, float]:
    """A normalised ket through a run of pieces, jumping when the no-jump norm passes `threshold`.

    Gives the ket, that norm since the last jump, the jumps, and the peak population at the cutoff.
    """
    nodes, stack = program.nodes, np.empty(128, np.int64)
    survival, jumps, peak = 1.0, 0, 0.0
    for piece in range(run[0], run[1]):
        stack[0], depth = program.pieces[piece, 0], 1
        while depth:
            depth -= 1
            node = stack[depth]
            next_keys, following, norm, top = _apply(program, piece, node, keys, amplitudes, floor)
            if survival * norm < threshold and nodes[node, 2] >= 0:
                stack[depth], stack[depth + 1] = nodes[node, 3], nodes[node, 2]
                depth += 2
                continue
            survival *= norm
            peak = max(peak, top)
            if survival < threshold:  # The jump goes to either end of the slice, by its rate there.
                first, kinds = nodes[node, 4], nodes[node, 5] - nodes[node, 4]
                rates = np.empty(2 * kinds)
                for k in range(kinds):
                    rates[k] = _apply(program, piece, first + k, keys, amplitudes, floor)[2]
                    late = _apply(program, piece, first + k, next_keys, following, floor)
                    rates[kinds + k] = late[2]
                k = _choose(rates, stream)
                if k >= kinds:
                    ket = _apply(program, piece, first + k - kinds, next_keys, following, floor)
                    next_keys, following = ket[0], ket[1]
                elif k >= 0:
                    ket = _apply(program, piece, first + k, keys, amplitudes, floor)
                    next_keys, following, _, _ = _apply(program, piece, node, ket[0], ket[1], floor)
                survival, threshold = 1.0, _uniform(stream)
                jumps += k >= 0
            keys, amplitudes = next_keys, following
    return keys, amplitudes, survival, jumps, peak


@kernel
def hop(
    program: Program, run: tuple[int, int], keys: Array, draws: Array, streams: Array, floor: float
) -> Array:
    """Walk each shot from a basis state and measure it, in place. Gives each one's tally."""
    tally = np.zeros((len(keys), 3))
    start = np.ones((1, 1), np.complex128)
    for shot in range(len(keys)):
        stream = streams[shot : shot + 1]
        ket = walk(program, run, keys[shot : shot + 1], start, draws[shot], stream, floor)
        keys[shot] = ket[0][_choose(_row_weights(ket[1]), stream)]
        tally[shot, 0], tally[shot, 1] = ket[3], ket[4]
    return tally


@kernel
def _adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], len(matrix)), np.complex128)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@kernel
def _eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a Hermitian matrix from the largest down, and the vectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    size = len(values)
    falling, columns = np.empty(size), np.empty((size, size), np.complex128)
    for j in range(size):
        falling[j] = values[size - 1 - j]
        for i in range(size):
            columns[i, j] = vectors[i, size - 1 - j]
    return falling, columns


@kernel
def _compress(
    tensor: Array, states: Array, clean: Array, isometry: Array, stream: Array
) -> tuple[Array, bool, float]:
    """Project a cell, whose `states` are the rows of `tensor`, onto as many as the core holds.

    `clean` gives each state's place among the qudit levels, or −1. Fills `isometry`, and gives the
    tensor in its basis, whether the cell is dirty, and the weight that the choice left aside.
    """
    rank, (rows, width) = isometry.shape[1], tensor.shape
    weights, outside = _row_weights(tensor), 0.0
    for row in range(rows):
        outside += weights[row] if clean[states[row]] < 0 else 0.0
    outside /= weights.sum()
    if outside < NEARLY_CLEAN:
        inside = _uniform(stream) >= outside
        result = np.zeros((rank, width), np.complex128)
        for row in range(rows):
            if clean[states[row]] >= 0:
                for column in range(width):
                    result[clean[states[row]], column] = tensor[row, column]
                    tensor[row, column] = 0
        if inside:
            for state in range(len(clean)):
                if clean[state] >= 0:
                    isometry[state, clean[state]] = 1
            return result, False, outside
    if rows <= width:
        values, vectors = _eigenvectors(np.dot(tensor, _adjoint(tensor)))
    else:
        values, vectors = _eigenvectors(np.dot(_adjoint(tensor), tensor))
        vectors = np.dot(tensor, vectors)
    groups = np.zeros((len(values) + rank - 1) // rank)
    for k in range(len(values)):
        groups[k // rank] += max(values[k], 0.0)
    first = rank * _choose(groups, stream)
    basis = np.zeros((rows, rank), np.complex128)
    for k in range(first, min(first + rank, len(values))):
        if values[k] > 1e-12 * values[0]:
            scale = 1.0 if rows <= width else 1 / math.sqrt(values[k])
            for row in range(rows):
                basis[row, k - first] = isometry[states[row], k - first] = scale * vectors[row, k]
    return np.dot(_adjoint(basis), tensor), True, 1 - groups[0] / groups.sum()


@kernel
def _distinct(states: Array, size: int) -> Array:
    """The distinct states; `states` becomes each one's place among them."""
    places, found, count = np.zeros(size, np.int64), np.empty(size, np.int64), 0
    for row in range(len(states)):
        if places[states[row]] == 0:
            found[count] = states[row]
            count += 1
            places[states[row]] = count
        states[row] = places[states[row]] - 1
    return found[:count]


@kernel
def _embed(first: Array, second: Array, roots: Array, shift: int) -> tuple[Array, Array]:
    """The ket (first ⊗ second)·roots of two isometries."""
    lefts, rights = _row_weights(first), _row_weights(second)
    keys, rows = np.empty(len(first) * len(second), np.int64), 0
    for a in range(len(first)):
        for b in range(len(second)):
            if lefts[a] * rights[b] > 1e-12:
                keys[rows] = a + (b << shift)
                rows += 1
    product = np.empty((rows, len(roots)), np.complex128)
    for row in range(rows):
        a, b = keys[row] & ((1 << shift) - 1), keys[row] >> shift
        for i in range(first.shape[1]):
            for j in range(second.shape[1]):
                product[row, i * second.shape[1] + j] = first[a, i] * second[b, j]
    return keys[:rows], np.dot(product, roots)


@kernel
def disturb(
    program: Program,
    run: tuple[int, int],
    shift: int,
    before: tuple[Array, Array, Array],
    after: tuple[Array, Array],
    clean: tuple[Array, Array],
    draws: Array,
    strayed: Array,
    streams: Array,
    floor: float,
) -> tuple[Array, Array, Array]:
    """A block on two cells at pulse level, for each shot. Fills in the isometries `after`.

    `before` has a root R of the cells' density matrix R·R† in the core, and their isometries. A
    shot that has `strayed` is known not to end clean without a jump. Gives what becomes of R, which
    cells are dirty, and a tally of jumps, population at the cutoff and weight left aside.
    """
    roots, firsts, seconds = before
    shots, width = len(draws), roots.shape[2]
    left_rank, right_rank = after[0].shape[2], after[1].shape[2]
    images = np.empty((shots, left_rank * right_rank, width), np.complex128)
    dirty, tally = np.zeros((shots, 2), np.bool_), np.zeros((shots, 3))
    for shot in range(shots):
        stream = streams[shot : shot + 1]
        keys, ket = _embed(firsts[shot], seconds[shot], roots[shot], shift)
        keys, ket, _, jumps, peak = walk(program, run, keys, ket, draws[shot], stream, floor)
        lefts, rights = np.empty_like(keys), np.empty_like(keys)
        inside = np.empty(len(keys), np.bool_)
        for row in range(len(keys)):
            lefts[row], rights[row] = keys[row] & ((1 << shift) - 1), keys[row] >> shift
            inside[row] = clean[0][lefts[row]] >= 0 and clean[1][rights[row]] >= 0
        leaked = strayed[shot] and jumps == 0 and not inside.all()
        left, right = _distinct(lefts, len(clean[0])), _distinct(rights, len(clean[1]))
        tensor = np.zeros((len(left), len(right) * width), np.complex128)
        for row in range(len(keys)):
            if not (leaked and inside[row]):
                for j in range(width):
                    tensor[lefts[row], rights[row] * width + j] = ket[row, j]
        half, dirty[shot, 0], aside = _compress(tensor, left, clean[0], after[0][shot], stream)
        tensor = np.empty((len(right), left_rank * width), np.complex128)
        for a in range(left_rank):
            for b in range(len(right)):
                for j in range(width):
                    tensor[b, a * width + j] = half[a, b * width + j]
        core, dirty[shot, 1], more = _compress(tensor, right, clean[1], after[1][shot], stream)
        for a in range(left_rank):
            for b in range(right_rank):
                for j in range(width):
                    images[shot, a * right_rank + b, j] = core[b, a * width + j]
        tally[shot, 0], tally[shot, 1], tally[shot, 2] = jumps, peak, aside + more
    return images, dirty, tally
