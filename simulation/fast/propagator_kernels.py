"""Exponentials and products of block-diagonal matrices, kept row by row in one array.

Small blocks of one size are exponentiated four at a time, one in each lane of a vector. A large one
has its columns in the lanes.
"""

import math
from functools import lru_cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel, kernel
from fockstack.common.lanes import aligned, filled, load, padded, store
from fockstack.common.phasor import phasor
from fockstack.common.small_matrices import multiply

_LANES = padded(1, complex)
_LARGE = 6
_TAYLOR_RADIUS = 0.25  # The ninth-order series is then right to 3e-13.
_X, _STEP, _SQUARE, _CUBE, _WORK, _PRODUCT, _IDENTITY, _SHIFT, _PHASE, _STATIC, _DRIVES = range(11)
"""The matrices that are worked on. Each channel has two more: its operator, and the adjoint."""


def step_propagators(
    sizes: Array, diagonal: Array, raising: Array, drives: Array, steps_ns: Array, merged: int
) -> Array:
    """exp(−iHt) for H = diagonal + Σ drive·raising + h.c., in products of `merged` steps.

    `drives` is steps × channels and `raising` channels × entries. Gives products × entries.
    """
    result = np.empty((math.ceil(len(steps_ns) / merged), raising.shape[1]), complex)
    for size, starts in _by_size(sizes.astype(int).tobytes()):
        stride = size * _LANES if size < _LARGE else padded(size, complex)
        memory = aligned((_DRIVES + 2 * len(raising), size, stride), complex)
        fill_steps(starts, diagonal, raising, drives, steps_ns, merged, memory, result)
    return result


@lru_cache(maxsize=64)
def _by_size(packed: bytes) -> list[tuple[int, Array]]:
    sizes = np.frombuffer(packed, int)
    starts = np.array([sizes.cumsum() - sizes, (sizes**2).cumsum() - sizes**2])
    return [(size, starts[:, sizes == size].copy()) for size in set(sizes.tolist())]


@in_place_kernel
def fill_steps(
    starts: Array,
    diagonal: Array,
    raising: Array,
    drives: Array,
    steps_ns: Array,
    merged: int,
    memory: Array,
    result: Array,
) -> None:
    """For the blocks of one size. `starts` has their first states and their first entries."""
    size, area, count = memory.shape[1], memory[0].size, starts.shape[1]
    width = _LANES if size < _LARGE else 1
    for first in range(0, count, width):
        spread = reach = 0.0
        for lane in range(width):
            block = min(first + lane, count - 1)
            state, entry, centre = starts[0, block], starts[1, block], 0j
            for i in range(size):
                centre += diagonal[state + i] * (1 / size)
            for at in range(lane, _LANES, width):
                memory[_SHIFT, 0, at] = centre
            for i in range(size):
                offset = diagonal[state + i] - centre
                memory[_STATIC, i, i * width + lane] = offset
                memory[_IDENTITY, i, i * width + lane] = 1
                spread = max(spread, math.fabs(offset.real) + math.fabs(offset.imag))
                for channel in range(len(raising)):
                    row = 0.0
                    for j in range(size):
                        up = raising[channel, entry + i * size + j]
                        down = raising[channel, entry + j * size + i]
                        memory[_DRIVES + 2 * channel, i, j * width + lane] = up
                        memory[_DRIVES + 2 * channel + 1, i, j * width + lane] = down
                        row += math.fabs(up) + math.fabs(down)
                    reach = max(reach, row)
        for k in range(len(steps_ns)):
            same = repeated = k > 0 and math.fabs(steps_ns[k] - steps_ns[k - 1]) < 1e-9
            norm = spread
            for channel in range(len(raising)):
                drive = drives[k, channel]
                repeated = repeated and drive == drives[k - 1, channel]
                norm += reach * math.sqrt(drive.real * drive.real + drive.imag * drive.imag)
            for lane in range(0 if same else _LANES):
                angle = steps_ns[k] * memory[_SHIFT, 0, lane]
                memory[_PHASE, 0, lane] = math.exp(angle.imag) * phasor(-angle.real)
            if not repeated:
                _exponentiate(memory, drives[k], steps_ns[k], norm)
            done = _STEP
            if k % merged:
                _multiply(memory, _STEP, _PRODUCT, _WORK)
                done = _WORK
            if (k + 1) % merged and k + 1 < len(steps_ns):
                for at in range(0, area, _LANES):
                    store(memory, _PRODUCT * area + at, load(memory, done * area + at))
                continue
            for lane in range(min(width, count - first)):
                out, source = result[k // merged, starts[1, first + lane] :], memory[done]
                for i in range(size):
                    for j in range(size):
                        out[np.uint64(i * size + j)] = source[i, np.uint64(j * width + lane)]


@in_place_kernel
def _exponentiate(memory: Array, drives: Array, time_ns: float, norm: float) -> None:
    """The step's propagator, by scaling and squaring. `norm` bounds that of its Hamiltonian."""
    area, squarings = memory[0].size, 0
    while norm * time_ns > _TAYLOR_RADIUS:
        time_ns /= 4
        squarings += 2
    for at in range(0, area, _LANES):
        total = load(memory, _STATIC * area + at)
        for channel in range(len(drives)):
            up, drive = (_DRIVES + 2 * channel) * area + at, drives[channel]
            total += drive * load(memory, up) + drive.conjugate() * load(memory, up + area)
        store(memory, _X * area + at, complex(0, -time_ns) * total)
    _multiply(memory, _X, _X, _SQUARE)
    _multiply(memory, _SQUARE, _X, _CUBE)
    weight = 1 / 362880
    for at in range(0, area, _LANES):
        store(memory, _WORK * area + at, weight * load(memory, _CUBE * area + at))
    for order in range(9, 0, -3):  # Horner's rule in x³.
        second, first = weight * order, weight * order * (order - 1)
        weight = first * (order - 2)
        for at in range(0, area, _LANES):
            total = load(memory, _WORK * area + at) + second * load(memory, _SQUARE * area + at)
            total += first * load(memory, _X * area + at)
            store(memory, _STEP * area + at, total + weight * load(memory, _IDENTITY * area + at))
        if order > 3:
            _multiply(memory, _STEP, _CUBE, _WORK)
    for _ in range(squarings // 2):
        _multiply(memory, _STEP, _STEP, _WORK)
        _multiply(memory, _WORK, _WORK, _STEP)
    for at in range(_STEP * area, (_STEP + 1) * area, _LANES):
        store(memory, at, load(memory, _PHASE * area) * load(memory, at))


@in_place_kernel
def _multiply(memory: Array, left: int, right: int, out: int) -> None:
    _, size, stride = memory.shape
    if size >= _LARGE:
        multiply(memory[left, :, :size], memory[right], memory[out], 0)
        return
    left, right, out = left * size * stride, right * size * stride, out * size * stride
    if size == 3:  # An ancilla's levels, which are most of the work.
        for j in range(0, 3 * _LANES, _LANES):
            a, b = load(memory, right + j), load(memory, right + j + 3 * _LANES)
            c = load(memory, right + j + 6 * _LANES)
            for i in range(0, 9 * _LANES, 3 * _LANES):
                total = load(memory, left + i) * a + load(memory, left + i + _LANES) * b
                store(memory, out + i + j, total + load(memory, left + i + 2 * _LANES) * c)
        return
    for i in range(0, size * stride, stride):
        for j in range(0, stride, _LANES):
            total = filled(memory, 0)
            for k in range(size):
                total += load(memory, left + i + k * _LANES) * load(memory, right + k * stride + j)
            store(memory, out + i + j, total)


@kernel
def fill_products(sizes: Array, values: Array, children: Array) -> None:
    """Make each row of `values` that has children the product later·earlier of those two rows."""
    for node in range(len(values)):
        earlier, later, at = children[node, 0], children[node, 1], 0
        if earlier < 0:
            continue
        left, right, out = values[later], values[earlier], values[node]
        for size in sizes:
            end, shape = at + size * size, (size, size)
            if size >= _LARGE:
                np.dot(
                    left[at:end].reshape(shape),
                    right[at:end].reshape(shape),
                    out[at:end].reshape(shape),
                )
            else:
                for row in range(at, end, size):
                    for j in range(size):
                        total = 0j
                        for k in range(size):
                            total += left[np.uint64(row + k)] * right[np.uint64(at + k * size + j)]
                        out[np.uint64(row + j)] = total
            at = end
