"""A span as a binary tree of no-jump propagators: the root spans all of it and a leaf one slice.

A trajectory tries the root, and descends only where the norm shows that a jump has happened.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.displaced import displaced_slices, excursion_of
from fockstack.simulation.fast.memo import remembered
from fockstack.simulation.fast.propagator_kernels import fill_products
from fockstack.simulation.fast.propagators import (
    Pattern,
    SpanDrive,
    block_entries,
    canonical,
    find_pattern,
    slice_count,
    slices,
    slices_per_ns,
)
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span, driven_spans

_BYTES_A_TREE = 300_000_000
_FEWEST_LEAVES = 48


@dataclass(frozen=True, eq=False)
class Tree:
    """Propagators as nodes × entries, with the leaves first and the root last."""

    pattern: Pattern
    values: Array
    children: Array
    displaced: tuple[int, Array] | None = None
    """In a displaced frame, the mode's axis and its dephasing operator at each leaf."""


@remembered(lambda tree: tree.values.nbytes)
def propagator_tree(drive: SpanDrive) -> Tree:
    space = drive.space
    if not drive.tones:  # The halves of an idle are equal, so a chain of nodes serves.
        depth = math.ceil(math.log2(max(drive.duration_ns * slices_per_ns(space), 1)))
        pattern = find_pattern(space.shape, ())
        exponent = (-1j * space.energies - space.jump_rate / 2)[pattern.order]
        values = np.exp(np.outer(drive.duration_ns / 2.0 ** np.arange(depth, -1, -1), exponent))
        return Tree(pattern, values, np.repeat(np.arange(-1, depth), 2).reshape(-1, 2))
    displaced = None
    if excursion := excursion_of(drive):
        (pattern, leaves, _), dephasing = displaced_slices(excursion, damped=True)
        displaced = (excursion.ladder[0][0], dephasing) if dephasing.any() else None
    else:
        pattern, leaves, _ = slices(drive, damped=True, most=_most_leaves(drive))
    children = [(-1, -1)] * len(leaves)

    def join(first: int, last: int) -> int:
        if last - first == 1:
            return first
        children.append((join(first, (first + last) // 2), join((first + last) // 2, last)))
        return len(children) - 1

    join(0, len(leaves))
    values = np.empty((len(children), leaves.shape[1]), complex)
    values[: len(leaves)] = leaves
    fill_products(pattern.sizes, values, np.array(children))
    return Tree(pattern, values, np.array(children), displaced)


def tree_bytes(schedule: Schedule, system: System, spans: Iterable[Span] | None = None) -> int:
    """About the memory of the trees of these spans, or of the body's, without making them."""
    spans = driven_spans(schedule, system, schedule.body) if spans is None else spans
    total = 0
    for drive in {canonical(schedule, system, span)[0] for span in spans if span.plays}:
        held = math.ceil(drive.duration_ns * slices_per_ns(drive.space))
        leaves = (
            max(held, 1) if excursion_of(drive) else min(slice_count(drive), _most_leaves(drive))
        )
        total += (2 * leaves - 1) * _node_bytes(drive)
    return total


def _most_leaves(drive: SpanDrive) -> int:
    """A tree's memory limits how finely it places jumps in time, but not how many it has."""
    return max(_BYTES_A_TREE // (2 * _node_bytes(drive)), _FEWEST_LEAVES)


def _node_bytes(drive: SpanDrive) -> int:
    return 16 * block_entries(drive.space.shape, tuple(tone.ladder for tone in drive.tones))
