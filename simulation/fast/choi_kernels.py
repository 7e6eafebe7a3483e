"""One cell's channel on the density matrix of several, which then need not go through each slice.

A state is numbered rest · size + local, where `local` is a state of that cell.
"""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import aligned, filled, load, padded, store

_LANES = padded(1, complex)


def through_channel(
    size: int, choi_states: Array, choi: Array, before: Array, matrix: Array, after: Array
) -> Array:
    """A matrix on the states `after`, which are in order of their rests, by its Choi matrix.

    The rest of a state of `choi` is the local state that went in.
    """
    stride = padded(int(before.max()) // size + 1, complex)
    place = np.full(stride * size, -1)
    place[before] = np.arange(len(before))
    rows, result = aligned((size + 1, size, stride), complex), np.empty((len(after),) * 2, complex)
    links, old, new = (np.array(np.divmod(own, size)) for own in (choi_states, before, after))
    apply_choi(links, old, new, choi, matrix, place, rows, result)
    return result


@in_place_kernel
def apply_choi(
    links: Array,
    before: Array,
    after: Array,
    choi: Array,
    matrix: Array,
    place: Array,
    rows: Array,
    result: Array,
) -> None:
    """States are given as [rest or local, state]. `rows` takes the rows of one rest, and then a new
    one, each as [local, rest].
    """
    _, size, stride = rows.shape
    area, new, rest = size * stride, size * size * stride, -1
    for i in range(len(result)):
        if after[0, i] != rest:
            rest = after[0, i]
            for local in range(size):
                own, source = rows[local], place[rest * size + local]
                for j in range(len(matrix) if source >= 0 else 0):
                    value = matrix[np.uint64(source), j]
                    own[np.uint64(before[1, j]), np.uint64(before[0, j])] = value
        for first in range(new, new + area, stride):
            for at in range(first, first + rest + 1, _LANES):
                store(rows, at, filled(rows, 0))
        for a in range(len(choi)):
            if links[1, a] == after[1, i] and place[rest * size + links[0, a]] >= 0:
                for b in range(len(choi)):
                    factor = choi[a, b]
                    if factor != 0:
                        to, at = (
                            new + links[1, b] * stride,
                            links[0, a] * area + links[0, b] * stride,
                        )
                        for lane in range(0, rest + 1, _LANES):
                            store(
                                rows,
                                to + lane,
                                load(rows, to + lane) + factor * load(rows, at + lane),
                            )
        for j in range(i + 1):
            value = rows[size, np.uint64(after[1, j]), np.uint64(after[0, j])]
            result[j, i], result[i, j] = value.conjugate(), value
