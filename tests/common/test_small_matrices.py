import math

import numpy as np
import pytest

from fockstack.common.small_matrices import damped_step, normal_memory


@pytest.mark.parametrize("count", [1, 5, 14, 15, 16, 17, 47, 64])
def test_a_damped_step_is_that_of_numpys_solver(count):
    rng = np.random.default_rng(count)
    jacobian = rng.normal(size=(70, count)).astype(np.float32)
    values, x, weights = rng.normal(size=70), rng.normal(size=count), rng.uniform(size=count)
    normal, factor, trial = normal_memory(count), normal_memory(count), np.empty(count)
    normal[:count, : count + 1] = np.triu(jacobian.T @ np.column_stack([jacobian, values]))
    gain = damped_step(normal, 2.0, weights, x, factor, trial)
    curvature = jacobian.T @ jacobian + np.diag(2 + weights)
    step = np.linalg.solve(curvature, jacobian.T @ values + weights * x)
    assert trial == pytest.approx(x - step, abs=1e-4)
    before, after = values @ values + weights @ x**2, np.sum((values - jacobian @ step) ** 2)
    assert gain == pytest.approx(before - after - weights @ (x - step) ** 2, rel=1e-4)
    assert math.isnan(damped_step(normal, -1e4, weights, x, factor, trial))
