"""Quantum jumps at pulse level, on a ket that lists only the basis states it occupies.

A ket is `keys`, with each cell's state in a field of bits, and `amplitudes`, with one row for each
key. Its columns stand for orthonormal states of whatever the cells are entangled with. The last may
be `probes`: they go through the same operators and so record them, but play no part in the jumps.
Loops stand in for NumPy's `sum` and `ones`, which take several times as long to compile.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDING = 1e-18
"""Entries of an operator below this share of its weight are zero but for rounding."""


class JumpProgram(NamedTuple):
    """Spans and their operators, as the flat tables that `program.Packer` fills."""

    spans: Array
    """Root node, start in `places`, start of the twist in `values`, range in `fields`, range in
    `conditions`, and for a reading the column that takes its result, otherwise −1."""
    nodes: Array
    """Start in `columns` and in `values`, earlier and later child, range of the jumps' nodes.

    A reading is a node that finds g and names it 0. Its jumps are all else that may happen, and
    each has its result in place of that range."""
    columns: Array
    """For each state: start in `targets`, how many states it reaches, its first value."""
    targets: Array
    values: Array
    places: Array
    """For each state: its bits in a key, and whether it is at the cutoff."""
    fields: Array
    """For each cell of a span: shift and mask in a key, and stride among the span's states."""
    conditions: Array
    """A column of the results, and what it must hold for a span to be played."""


@kernel
def uniform(stream: Array) -> float:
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
        draws[shot] = uniform(streams[shot : shot + 1])
    return draws


@kernel
def _sum(weights: Array) -> float:
    total = 0.0
    for weight in weights:
        total += weight
    return total


@kernel
def choose(weights: Array, stream: Array) -> int:
    """An index drawn by weight, or −1 if there is no weight."""
    left, chosen = uniform(stream) * _sum(weights), -1
    for index in range(len(weights)):
        if weights[index] > 0 and left >= 0:
            chosen = index
            left -= weights[index]
    return chosen


@kernel
def _row_weights(matrix: Array, first: int, stop: int) -> Array:
    weights = np.empty(len(matrix))
    for row in range(len(matrix)):
        total = 0.0
        for column in range(np.uint64(first), np.uint64(stop)):
            total += matrix[row, column].real ** 2 + matrix[row, column].imag ** 2
        weights[row] = total
    return weights


@kernel
def _apply(
    program: JumpProgram,
    span: int,
    node: int,
    keys: Array,
    amplitudes: Array,
    kept: tuple[float, int],
) -> tuple[Array, Array, float, float]:
    """One node's operator on a ket. Drops faint rows, and normalises.

    `kept` is the least share of the weight, or of the probes', that a row needs; and their number.
    Gives the ket, its squared norm before that, and its population at the cutoff.
    """
    spans, nodes, columns, targets, values, places, fields, _ = program
    place, twist = spans[span, 1], spans[span, 2]
    table, entries = nodes[node, 0], nodes[node, 1]
    (rows, width), (floor, probes) = amplitudes.shape, kept
    bits = 2
    while 1 << bits < 2 * rows:
        bits += 1
    # Rows that reach the same block of states find its place in the result by a hash table.
    slots = np.zeros((1 << bits, 2), np.int64)
    found = np.empty((rows, 2), np.int64)
    count = 0
    for row in range(rows):
        state = 0
        for cell in range(spans[span, 3], spans[span, 4]):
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
    weights = _row_weights(result, 0, width - probes)
    probed = _row_weights(result, width - probes, width) if probes else weights
    norm, least_probed, held, at_cutoff = _sum(weights), floor * _sum(probed), 0.0, 0.0
    for row in range(count):
        held += weights[row] if weights[row] > floor * norm or probed[row] > least_probed else 0.0
        at_cutoff += weights[row] * places[place + states[row], 1]
    rows, scale = 0, 1 / math.sqrt(held)
    for row in range(count):
        if weights[row] > floor * norm or probed[row] > least_probed:
            new_keys[rows] = new_keys[row] + places[place + states[row], 0]
            factor = scale * values[twist + states[row]]
            for column in range(width):
                result[np.uint64(rows), column] = factor * result[row, column]
            rows += 1
    return new_keys[:rows], result[:rows], norm, at_cutoff / max(norm, 1e-300)


@kernel
def walk(
    program: JumpProgram,
    run: tuple[int, int],
    keys: Array,
    amplitudes: Array,
    threshold: float,
    stream: Array,
    results: Array,
    floor: float,
    probes: int,
) -> tuple[Array, Array, float, int, float, bool]:
    """A normalised ket through a run of spans, jumping when the no-jump norm passes `threshold`.

    Gives the ket, that norm since the last jump, the quantum jumps, the peak population at the
    cutoff, and whether it never jumped, at a reading or otherwise. Fills in `results`.
    """
    spans, nodes, stack = program.spans, program.nodes, np.empty(128, np.int64)
    survival, jumps, peak, unbroken, kept = 1.0, 0, 0.0, True, (floor, probes)
    for span in range(run[0], run[1]):
        stack[0], depth, reading = spans[span, 0], 1, spans[span, 7]
        for row in range(spans[span, 5], spans[span, 6]):
            if results[program.conditions[row, 0]] != program.conditions[row, 1]:
                depth = 0
        while depth:
            depth -= 1
            node = stack[depth]
            next_keys, following, norm, top = _apply(program, span, node, keys, amplitudes, kept)
            if survival * norm < threshold and nodes[node, 2] >= 0:
                stack[depth], stack[depth + 1] = nodes[node, 3], nodes[node, 2]
                depth += 2
                continue
            survival *= norm
            peak = max(peak, top if reading < 0 else 0.0)
            if survival < threshold:  # The jump goes to either end of the slice, by its rate there.
                first, kinds = nodes[node, 4], nodes[node, 5] - nodes[node, 4]
                rates = np.empty(2 * kinds if reading < 0 else kinds)
                for k in range(len(rates)):
                    ket = (keys, amplitudes) if k < kinds else (next_keys, following)
                    rates[k] = _apply(program, span, first + k % kinds, ket[0], ket[1], kept)[2]
                k = choose(rates, stream)
                if k >= 0:
                    ket = (keys, amplitudes) if k < kinds else (next_keys, following)
                    found = _apply(program, span, first + k % kinds, ket[0], ket[1], kept)
                    if reading >= 0:
                        results[reading] = nodes[first + k, 4]
                    elif k < kinds:
                        found = _apply(program, span, node, found[0], found[1], kept)
                    next_keys, following, unbroken = found[0], found[1], False
                    jumps += reading < 0
                survival, threshold = 1.0, uniform(stream)
            keys, amplitudes = next_keys, following
    return keys, amplitudes, survival, jumps, peak, unbroken


@kernel
def walk_and_measure(
    program: JumpProgram,
    run: tuple[int, int],
    keys: Array,
    draws: Array,
    streams: Array,
    results: Array,
    floor: float,
) -> Array:
    """Walk each shot from a basis state and measure it, in place. Gives each one's tally."""
    tally = np.zeros((len(keys), 3))
    start = np.empty((1, 1), np.complex128)
    start[0, 0] = 1
    for shot in range(len(keys)):
        stream = streams[shot : shot + 1]
        ket = walk(
            program, run, keys[shot : shot + 1], start, draws[shot], stream, results[shot], floor, 0
        )
        keys[shot] = ket[0][choose(_row_weights(ket[1], 0, 1), stream)]
        tally[shot, 0], tally[shot, 1] = ket[3], ket[4]
    return tally


class SectorWalks(NamedTuple):
    """For each of some shots, a ket to go through a run of spans, and what becomes of it."""

    jobs: Array
    """The run, its start in `sectors`, the ket's length, and whether the ket is known to leave the
    first sector unless it jumps. A shot whose ket has no length has nothing to do."""
    keys: Array
    kets: Array
    draws: Array
    operators: Array
    """What the trajectory does to any state on these keys, as far as the sector that it is found
    in. It takes the ket itself to a norm of 1."""
    corners: Array
    """The key of that sector's lowest state."""
    tally: Array
    """So far: jumps, the peak population at the cutoff, and walks that ended outside the qudits."""

    @classmethod
    def empty(cls, count: int, levels: int) -> Self:
        """With room for sectors of so many levels."""
        jobs, keys, corners = (np.zeros(s, int) for s in ((count, 5), (count, levels), count))
        kets, operators = np.zeros((count, levels), complex), np.zeros((count, levels**2), complex)
        return cls(jobs, keys, kets, np.zeros(count), operators, corners, np.zeros((count, 3)))


@kernel
def walk_to_sector(
    program: JumpProgram,
    sectors: Array,
    walks: SectorWalks,
    streams: Array,
    results: Array,
    floor: float,
) -> None:
    """Walk each shot's ket, and measure which sector it ends in.

    `sectors` has, for each key, the corner of its sector and its place there.
    """
    jobs, keys, kets, draws, operators, corners, tally = walks
    for shot in range(len(jobs)):
        size = jobs[shot, 3]
        if not size:
            continue
        run, own, stream = (jobs[shot, 0], jobs[shot, 1]), sectors[jobs[shot, 2] :], streams[shot:]
        start = np.zeros((size, 1 + size), np.complex128)
        scale = 1 / math.sqrt(_row_weights(kets[shot:][:1], 0, size)[0])
        for row in range(size):
            start[row, 0], start[row, 1 + row] = scale * kets[shot, row], scale
        found, ket, _, jumps, peak, unbroken = walk(
            program, run, keys[shot, :size], start, draws[shot], stream, results[shot], floor, size
        )
        weights, probed = _row_weights(ket, 0, 1), _row_weights(ket, 1, 1 + size)
        for row in range(len(found) if jobs[shot, 4] and unbroken else 0):
            if own[found[row], 0] == 0:
                weights[row] *= 1e-30  # Not zero, for the rest may have been below the floor.
        corners[shot] = corner = own[found[choose(weights, stream)], 0]
        weights, norm, least = _row_weights(ket, 0, 1), 0.0, 0.0
        for row in range(len(found)):
            if own[found[row], 0] == corner:
                norm, least = norm + weights[row], least + _ROUNDING * probed[row]
        for entry in range(operators.shape[1]):
            operators[shot, entry] = 0
        for row in range(len(found)):
            for column in range(size if own[found[row], 0] == corner else 0):
                value = ket[row, 1 + column]
                if value.real**2 + value.imag**2 > least:
                    operators[shot, own[found[row], 1] * size + column] = value / math.sqrt(norm)
        tally[shot, 0] += jumps
        tally[shot, 1] = max(tally[shot, 1], peak)
        tally[shot, 2] += corner != 0
