import math

import numpy as np
import pytest

from fockstack.common.lanes import aligned, padded
from fockstack.common.small_matrices import damped_step, normal_equations


@pytest.mark.parametrize("count", [1, 5, 15, 16, 17, 47, 64])
def test_a_damped_step_is_that_of_numpys_solver(count):
    rng, stride = np.random.default_rng(count), padded(count + 1, np.float32)
    jacobian = rng.normal(size=(70, count)).astype(np.float32)
    values, x, weights = rng.normal(size=70), rng.normal(size=count), rng.uniform(size=count)
    (normal, factor), trial = aligned((2, count + 1, stride), np.float32), np.empty(count)
    normal_equations(jacobian, values, aligned((70, stride), np.float32), normal)
    gain = damped_step(normal, 2.0, weights, x, factor, trial)
    curvature = jacobian.T @ jacobian + np.diag(2 + weights)
    step = np.linalg.solve(curvature, jacobian.T @ values + weights * x)
    assert trial == pytest.approx(x - step, abs=1e-4)
    before, after = values @ values + weights @ x**2, np.sum((values - jacobian @ step) ** 2)
    assert gain == pytest.approx(before - after - weights @ (x - step) ** 2, rel=1e-4)
    assert math.isnan(damped_step(normal, -1e4, weights, x, factor, trial))
