"""Sideband and transition pulses, played in plain QuTiP."""

import json
import math

import numpy as np
import pytest
from replay import replay

from fockstack.common.errors import CompileError
from fockstack.devices.loading import load_device
from fockstack.pulses.fragment import in_turn
from fockstack.pulses.schedule import Schedule, Variable
from fockstack.pulses.sideband import flat_top, sideband_of, sideband_pulse, transition_pulse


def populations(device, mode, fragments, ancilla_levels):
    whole = in_turn(fragments)
    schedule = Schedule(
        device=device,
        waveforms={pulse.waveform.digest: pulse.waveform for pulse in whole.pulses},
        body=tuple(pulse.play() for pulse in whole.pulses),
        body_ns=whole.duration_ns,
        variables=(Variable(name="a", mode=mode, values=(0, 1)),),
    )
    data = json.loads(schedule.model_dump_json(exclude_none=True))
    return replay(data, cutoff=3, ancilla_levels=ancilla_levels)["probabilities"]


@pytest.mark.parametrize(
    ("name", "mode", "angle", "ancilla_levels"),
    [("rutgers", "c2", math.pi, 4), ("rutgers", "c3", 1.0, 3), ("sqms", "c0", 2.0, 4)],
)
def test_a_sideband_turns_f_into_a_photon(name, mode, angle, ancilla_levels):
    device = load_device(name)
    climb = [transition_pulse(device, "q0", lower) for lower in (0, 1)]
    pulse = sideband_pulse(device, sideband_of(device, mode), angle)
    found = populations(device, mode, [*climb, pulse], ancilla_levels)
    assert found["1"] == pytest.approx(math.sin(angle / 2) ** 2, abs=2e-3)


def test_a_flat_top_rises_smoothly_and_follows_its_stark_shift():
    device = load_device("rutgers")
    (pulse,) = flat_top(device, "q0_c2", 10, share=0.5).pulses
    samples = pulse.waveform.samples.real / 1.297
    assert np.allclose(samples, samples[::-1])
    assert samples[0] < 0.08
    assert np.allclose(samples[2:-2], 0.5)
    assert pulse.detuning_mhz == pytest.approx(-42.6 / 4)


def test_a_mode_without_a_sideband_is_named():
    with pytest.raises(CompileError, match="c7 has no sideband"):
        sideband_of(load_device("chicago"), "c7")
