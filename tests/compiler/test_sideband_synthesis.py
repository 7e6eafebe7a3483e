"""The sideband search's kernel and optimiser, beside finite differences and closed forms."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from fockstack.compiler.decompositions import sideband_plan as plan
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.sideband_playback import SidebandPlayback
from fockstack.compiler.synthesis.quasi_newton import Descent
from fockstack.compiler.synthesis.sideband_sequence import SequenceCost
from fockstack.compiler.synthesis.sideband_system import SidebandSystem
from fockstack.devices.loading import load_device

PAIRS = np.eye(6).reshape(3, 2, 6)


def case(name):
    """A setting, cutoffs, controls and inputs for each kind of pulse."""
    device = load_device(name)
    if name == "rutgers":
        controls = plan.sideband_control(device, "c2", 0), plan.displacement_control(device, "c2")
        return Setting(device, {"c2": 2, "c3": 2}), {"c2": 9}, controls, np.eye(2)
    modes = ("B1", "S2") if name == "stanford" else ("c0", "c1")
    controls = [plan.sideband_control(device, modes[0], 0)]
    if name == "stanford":
        controls.append(plan.coupler_control(device, "B1_S2"))
    else:
        controls += [plan.sideband_control(device, "c1", 1), plan.raman_control(device, modes)]
    setting = Setting(device, dict(zip(modes, (3, 2), strict=True)))
    return setting, dict.fromkeys(modes, 4), tuple(controls), PAIRS


def random_sequence(controls, step_ns, seed):
    rng, kinds = np.random.default_rng(seed), [*range(len(controls))] * 2
    pulses = rng.uniform(-1, 1, (len(kinds), 6)) * [0, 0.1, 2e-3, 0, 3, 3] + [0, 0.3, 0, 0, 0, 0]
    pulses[:, 0], pulses[:, 3] = kinds, step_ns * rng.integers(3, 12, len(kinds))
    for pulse in pulses:
        kind = controls[int(pulse[0])].kind
        pulse[4:] *= [kind in ("sideband", "raman"), kind != "sideband"]
    return pulses


@pytest.mark.parametrize("name", ["rutgers", "sqms", "stanford"])
def test_the_gradient_matches_finite_differences(name):
    setting, cutoffs, controls, inputs = case(name)
    task = plan.sideband_task(setting, cutoffs, controls, inputs, inputs, False)
    system = SidebandSystem(task, 9)
    pulses = random_sequence(controls, task.step_ns, 1)
    cost = SequenceCost(system, pulses, np.full(len(system.frames), 0.3), "exact", 0.02)
    x = cost.start()
    steps = [(cost(x + h)[0] - cost(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert cost.parts(x).min() > 1e-5
    assert np.allclose(cost(x)[1], steps, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("name", ["rutgers", "sqms", "stanford"])
def test_the_kernel_follows_the_samples_that_are_played(name):
    setting, cutoffs, controls, inputs = case(name)
    task = plan.sideband_task(setting, cutoffs, controls, inputs, inputs, False)
    system, pulses = SidebandSystem(task, 9), random_sequence(controls, task.step_ns, 2)
    cost = SequenceCost(system, pulses, np.zeros(len(system.frames)), "sampled", 1)
    frames = len(system.frames)

    def by_frames(angles):
        x = np.append(cost.start()[:-frames], angles)
        return cost.parts(x)[0], cost(x)[1][-frames:]

    starts = np.random.default_rng(0).uniform(-3, 3, (4, frames))
    least = min(Descent(by_frames, start).run(60) for start in starts)
    fragment, gates, _ = plan.sideband_pulses(setting.device, tuple(cutoffs), controls, pulses)
    played = SidebandPlayback(setting, cutoffs, inputs, fragment).realisation(gates, inputs, None)
    assert least > 0.01
    assert played.coherent_error == pytest.approx(least, abs=1e-3)


def test_bfgs_finds_the_bottom_of_rosenbrocks_valley():
    descent = Descent(lambda x: (rosen(x), rosen_der(x)), np.zeros(6))
    descent.run(20)
    descent.run(300)
    assert np.allclose(descent.x, 1, atol=1e-5)
