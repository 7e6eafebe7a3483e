import numba
import numpy as np
import pytest

from fockstack.common.lanes import BYTES, conjugate, filled, load, padded, real_dot, store, summed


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
