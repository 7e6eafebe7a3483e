import numpy as np
import pytest
import qutip as qt
from scipy.stats import unitary_group

from fockstack.compiler.synthesis.snap_displacement import SnapAnsatz


@pytest.mark.parametrize(
    ("size", "width", "free_frame"), [(3, 3, False), (4, 4, True), (5, 1, False)]
)
def test_residuals_and_slopes_are_those_of_qutips_gates(size, width, free_frame):
    ansatz, target = (
        SnapAnsatz.of(size, 2, free_frame),
        unitary_group.rvs(size, random_state=1)[:, :width],
    )
    n = np.arange(ansatz.levels)

    def plain(x):
        state, parts = np.eye(ansatz.levels, width), ansatz.split(x)
        for (turn, *phases), (alpha,) in zip(parts[::2], [*parts[1::2], [0]], strict=True):
            own = phases[0] if len(phases) == 1 else np.pad(phases, (0, len(n) - len(phases)))
            state = np.exp(1j * (turn * n + own))[:, None] * state
            state = qt.displace(ansatz.levels, alpha).full() @ state
        return (state - np.eye(ansatz.levels, size) @ target).ravel().view(float) / width**0.5

    x = np.random.default_rng(0).uniform(-1, 1, len(ansatz.is_alpha))
    slopes = np.array([plain(x + h) - plain(x - h) for h in 1e-6 * np.eye(len(x))]) / 2e-6
    values, jacobian = ansatz.residuals(target)(x, True)
    alone, _ = ansatz.residuals(target)(x, False)
    assert [values @ values, alone @ alone] == pytest.approx([plain(x) @ plain(x)] * 2)
    assert jacobian @ values == pytest.approx(slopes @ plain(x), abs=1e-5)
    assert jacobian @ jacobian.T == pytest.approx(slopes @ slopes.T, abs=1e-4)
