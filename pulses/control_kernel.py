"""The compiled core of optimal control: a mode and a two-level ancilla, step by step."""

import math

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import aligned, load, padded, store
from fockstack.common.small_matrices import multiply

_LANES = padded(1, complex)


def control_memory(size: int, inputs: int, columns: int) -> tuple[Array, Array]:
    """The last arguments of `follow_controls`, for so many states, inputs and followed columns."""
    return (
        aligned((2, size // 2, 2 * padded(columns, complex)), complex),
        aligned((2, size, padded(4 * inputs, complex)), complex),
    )


@in_place_kernel
def follow_controls(
    ancilla: Array,
    turns: Array,
    displacements: Array,
    kicks: Array,
    gains: Array,
    start: Array,
    marks: Array,
    reached: Array,
    changes: Array,
    totals: Array,
    pulled: Array,
) -> None:
    """Take the columns of `start` through each step: the ancilla's drive, and then a displacement.

    `ancilla` is from `step_matrices`, for copies × spectator states × Fock levels, and `turns` has
    the phase of each of the last two. `reached` [mark, copy, spectator state] takes the columns at
    the `marks`. If `ancilla` has slopes, the columns are the inputs and then the identity, and
    `changes` [channel, step, copy, spectator state, state, quadrature, input] takes what each
    sample adds to the inputs, carried back to the start.
    """
    (spectators, levels), (size, columns), inputs = turns.shape, start.shape, changes.shape[6]
    total, driven, stride = totals[0], totals[1], totals.shape[2] // 2
    rows, moved, back = total.reshape(size, stride), pulled[0], pulled[1]
    for block in range(len(gains) * spectators):
        copy, spectator, mark = block // spectators, block % spectators, 0
        for row in range(size):
            for column in range(columns):
                rows[row, column] = start[row, column]
        for step in range(len(ancilla)):
            own = ancilla[step, :, block * levels :]
            if len(own) > 1:
                _changes(own, kicks[step, copy], gains[copy], rows, inputs, moved)
                multiply(rows[:, inputs : inputs + size].T, moved, back, 0)
                for channel in range(2):
                    out = changes[channel, step, copy, spectator].reshape(size, 2 * inputs)
                    for row in range(size):
                        for column in range(2 * inputs):
                            out[row, column] = back[row, 2 * channel * inputs + column].conjugate()
            for n in range(levels):
                turn = turns[spectator, n]
                a, b = turn * own[0, n, 0, 0], turn * own[0, n, 0, 1]
                c, d = turn * own[0, n, 1, 0], turn * own[0, n, 1, 1]
                for at in range(2 * n * stride, (2 * n + 1) * stride, _LANES):
                    ground, excited = load(total, at), load(total, at + stride)
                    store(driven, at, a * ground + b * excited)
                    store(driven, at + stride, c * ground + d * excited)
            multiply(displacements[step, copy, :, :levels], driven, total, 0)
            if step + 1 == marks[mark]:
                for row in range(size):
                    for column in range(columns):
                        reached[mark, copy, spectator, row, column] = rows[row, column]
                mark += 1


@in_place_kernel
def _changes(
    ancilla: Array, kick: complex, gain: float, state: Array, inputs: int, out: Array
) -> None:
    """The conjugate of what the four quadratures of a step add to its first state."""
    levels = len(state) // 2
    for n in range(levels):
        below, above = math.sqrt(n), math.sqrt(n + 1) * (n + 1 < levels)
        for row in range(2 * n, 2 * n + 2):
            for i in range(inputs):
                up = below * state[max(row - 2, 0), i]
                down, own = above * state[min(row + 2, 2 * levels - 1), i], state[row, i]
                # Displacements in different directions commute only up to a phase.
                out[row, i] = (-1j * gain * (up + down - kick.imag * own)).conjugate()
                out[row, inputs + i] = (gain * (up - down - 1j * kick.real * own)).conjugate()
        for part in range(1, 3):
            for q in range(2):
                one, two = ancilla[0, n, 0, q].conjugate(), ancilla[0, n, 1, q].conjugate()
                from_g = one * ancilla[part, n, 0, 0] + two * ancilla[part, n, 1, 0]
                from_e = one * ancilla[part, n, 0, 1] + two * ancilla[part, n, 1, 1]
                for i in range(inputs):
                    change = from_g * state[2 * n, i] + from_e * state[2 * n + 1, i]
                    out[2 * n + q, (1 + part) * inputs + i] = change.conjugate()
