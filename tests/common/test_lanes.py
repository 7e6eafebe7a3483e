import numba
import numpy as np
import pytest

from fockstack.common.lanes import BYTES, conjugate, filled, load, padded, real_dot, store, summed
from fockstack.common.phasor import phasor


def arithmetic(numbers, out, factor):
    count = BYTES // numbers.itemsize
    first, second = load(numbers, 1), load(numbers, 1 + count)
    found = factor * first - conjugate(first) * second + filled(numbers, 0.5)
    found += 3 * second
    store(out, 2, 1.5 - found)
    return summed(found), real_dot(first, second)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("work", [arithmetic, numba.njit(arithmetic)], ids=["plain", "compiled"])
def test_vectors_compute_as_numpy_does(dtype, work):
    count, rng = padded(1, dtype), np.random.default_rng(0)
    numbers = rng.normal(size=(3, count, 2)) @ ([1, 1j] if np.dtype(dtype).kind == "c" else [1, 0])
    numbers, out = numbers.astype(dtype), np.zeros((2, count), dtype)
    factor, (first, second) = numbers[0, 0], numbers.ravel()[1 : 1 + 2 * count].reshape(2, -1)
    expected = factor * first - first.conj() * second + 0.5 + 3 * second
    total, inner = work(numbers, out, factor)
    assert out.ravel() == pytest.approx(np.pad(1.5 - expected, (2, count - 2)), abs=1e-5)
    assert total == pytest.approx(expected.sum(), abs=1e-4)
    assert inner == pytest.approx(np.vdot(first, second).real, abs=1e-5)


def test_the_phasor_is_right_to_the_rounding_of_its_angle():
    compiled = numba.njit(lambda angle: phasor(angle))
    rng = np.random.default_rng(0)
    for angle in rng.uniform(-1, 1, 2000) * 10 ** rng.uniform(-12, 5, 2000):
        assert abs(compiled(angle) - np.exp(1j * angle)) < 1e-15 * max(abs(angle), 1)
    assert compiled(1e-14).imag == pytest.approx(1e-14, rel=1e-14, abs=0)
