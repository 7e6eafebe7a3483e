"""A gate on one qutrit of a core, in place and at the speed of memory."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_BAND = 432  # Whole periods of the three innermost qutrits, and whole vector registers.


@kernel
def _in_runs(core: Array, gate: Array, inner: int) -> None:
    """The three levels lie in long runs, which go through the registers side by side."""
    a, b, c, d, e, f = gate[0, 0], gate[0, 1], gate[0, 2], gate[1, 0], gate[1, 1], gate[1, 2]
    g, h, k = gate[2, 0], gate[2, 1], gate[2, 2]
    half, step = np.uint64(len(core) // 2), np.uint64(inner)
    start = np.uint64(0)
    while start < half:
        for first in range(start, start + step):
            second, third = first + step, first + step + step
            x = complex(core[first], core[half + first])
            y = complex(core[second], core[half + second])
            z = complex(core[third], core[half + third])
            u, v, w = a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + k * z
            core[first], core[second], core[third] = u.real, v.real, w.real
            core[half + first], core[half + second], core[half + third] = u.imag, v.imag, w.imag
        # Dividing hides the progression, or the compiler would check all runs for overlap at once,
        # find it, and give up on vector code.
        start = (start // step + np.uint64(3)) * step


@kernel
def _in_bands(core: Array, gate: Array, inner: int) -> None:
    """The levels alternate too quickly for that, so the gate is a matrix of five diagonals."""
    half, width = len(core) // 2, _BAND // (3 * inner) * 3 * inner
    bands, tile = np.zeros((10, _BAND), np.float32), np.zeros((2, 2 * _BAND), np.float32)
    for t in range(width):
        level = t // inner % 3
        for source in range(3):
            band, value = 2 * (source - level + 2), gate[level, source]
            bands[band, t], bands[band + 1, t] = value.real, value.imag
    step = np.uint64(inner)
    for start in range(0, half, width):
        count, real, imag = (
            np.uint64(min(width, half - start)),
            np.uint64(start),
            np.uint64(half + start),
        )
        for t in range(count):
            tile[0, t + step + step], tile[1, t + step + step] = core[real + t], core[imag + t]
        for t in range(count):
            re = im = np.float32(0)
            for band in range(5):
                at = t + np.uint64(band) * step
                re += bands[2 * band, t] * tile[0, at] - bands[2 * band + 1, t] * tile[1, at]
                im += bands[2 * band, t] * tile[1, at] + bands[2 * band + 1, t] * tile[0, at]
            core[real + t], core[imag + t] = re, im


@kernel
def apply_to_qutrit(cores: Array, gates: Array, inner: int) -> None:
    """gates[k] on the axis of cores[k] that has three levels, `inner` apart, in a single pass."""
    for k in range(len(cores)):
        if inner >= 16:
            _in_runs(cores[k], gates[k], inner)
        else:
            _in_bands(cores[k], gates[k], inner)
