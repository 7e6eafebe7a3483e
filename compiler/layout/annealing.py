"""The kernel of placement: simulated annealing of a quadratic assignment."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@kernel
def anneal(
    place: Array,
    occupant: Array,
    starts: Array,
    partners: Array,
    weights: Array,
    pairs: Array,
    sites: Array,
    nearby: Array,
    temperature: float,
    draws: Array,
) -> float:
    """Try one exchange for each row of four uniform draws, and return the change in cost.

    Qudit q has the partners and weights from starts[q] to starts[q + 1], and the last partner
    index stands for control. The cost is Σ weight·pairs[mode, partner's mode] + Σ sites[mode].

    Most exchanges take a qudit to a mode `nearby` one of its partners. `place` (which ends with
    control) and `occupant` (−1 where empty) are updated.
    """
    count, total = len(place) - 1, 0.0
    for step in range(len(draws)):
        qudit = int(draws[step, 0] * count)
        source, target = place[qudit], int(draws[step, 1] * len(sites))
        pick = starts[qudit] + int(1.25 * draws[step, 2] * (starts[qudit + 1] - starts[qudit]))
        if pick < starts[qudit + 1] and partners[pick] < count:
            target = nearby[place[partners[pick]], int(draws[step, 1] * nearby.shape[1])]
        other, change = occupant[target], 0.0
        for mover, fixed, old, new in (
            (qudit, other, source, target),
            (other, qudit, target, source),
        ):
            if mover >= 0:
                change += sites[new] - sites[old]
                for index in range(starts[mover], starts[mover + 1]):
                    if partners[index] != fixed:
                        there = place[partners[index]]
                        change += weights[index] * (pairs[new, there] - pairs[old, there])
        if change <= 0 or draws[step, 3] < np.exp(-change / temperature):
            place[qudit], occupant[target], occupant[source] = target, qudit, other
            if other >= 0:
                place[other] = source
            total += change
    return total
