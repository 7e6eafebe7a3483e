import numpy as np
import pytest
import qutip as qt
from scipy.stats import unitary_group

from fockstack.compiler.synthesis.snap_displacement import SnapAnsatz


@pytest.mark.parametrize(
    ("size", "width", "snaps", "free_frame"),
    [
        (3, 3, 2, False),
        (4, 4, 2, True),
        (5, 1, 2, False),
        (2, 2, 0, False),
        (2, 2, 0, True),
        (10, 9, 3, True),
    ],
)
def test_residuals_and_slopes_are_those_of_qutips_gates(size, width, snaps, free_frame):
    ansatz = SnapAnsatz.of(size, snaps, free_frame)
    target, n = unitary_group.rvs(size, random_state=1)[:, :width], np.arange(ansatz.levels)

    def plain(x):
        state, (inner, turns, alphas, final) = np.eye(ansatz.levels, width), ansatz.split(x)
        for turn, phases, alpha in zip(turns, [[], *inner, final], [*alphas, 0], strict=True):
            own = phases[0] if len(phases) == 1 else np.pad(phases, (0, len(n) - len(phases)))
            state = np.exp(1j * (turn * n + own))[:, None] * state
            state = qt.displace(ansatz.levels, alpha).full() @ state
        return (state - np.eye(ansatz.levels, size) @ target).ravel().view(float) / width**0.5

    residuals, count = ansatz.residuals(target), len(ansatz.is_alpha)
    before, x = np.random.default_rng(0).uniform(-1, 1, (2, count))
    slopes = np.array([plain(x + h) - plain(x - h) for h in 1e-6 * np.eye(count)]) / 2e-6
    for point in (before, x):
        values, (normal,) = residuals(point, True)
        assert values @ values == pytest.approx(plain(point) @ plain(point))
    assert normal[:count, count] == pytest.approx(slopes @ plain(x), abs=1e-5)
    curvature = np.triu(normal[:count, :count])
    assert curvature == pytest.approx(np.triu(slopes @ slopes.T), abs=1e-4)
    alone, _ = residuals(before, False)
    assert alone @ alone == pytest.approx(plain(before) @ plain(before))
