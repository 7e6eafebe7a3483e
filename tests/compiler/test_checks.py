"""Ancilla checks, and the choices of `auto`."""

import networkx as nx
import pytest
from pulse_level import EDGE, distance_from_qaoa

import fockstack as fs
from fockstack.common.errors import InputError
from fockstack.compiler.estimate import estimate
from fockstack.devices.values import replace_values

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")


def edge(checks, graph=EDGE, device="grid"):
    options = {"gamma": 1.0, "beta": 0.3, "mixer_gates": "snap"}
    return fs.compile_problem(graph, 2, device=device, checks=checks, **options)


def test_without_checks_nothing_is_read_or_discarded():
    compiled = edge("none")
    assert not compiled.schedule.readings
    assert (compiled.kept, compiled.postselected_fidelity) == (1, compiled.estimated_fidelity)


def test_flags_discard_the_share_that_was_estimated_and_change_no_gate():
    compiled = edge("flag")
    assert {(r.acquire, r.keep) for r in compiled.schedule.readings} == {("q0", 0), ("q1", 0)}
    assert distance_from_qaoa(compiled.schedule, EDGE, 2) < 0.01
    assert 1 - compiled.kept == pytest.approx(1 - fs.simulate(compiled).kept, rel=0.3)


@pytest.mark.parametrize("checks", ["flag", "reset"])
def test_no_pulse_meets_a_ringing_resonator(checks):
    schedule = edge(checks).schedule
    later = [play for play in (*schedule.plays, *schedule.readout) if hasattr(play, "channel")]
    for reading in schedule.readings:
        own = (play for play in later if play.channel == reading.acquire)
        first_ns = min(play.start_ns for play in own if play.start_ns >= reading.start_ns)
        assert first_ns >= schedule.stop_ns(reading) + 2000


def test_resets_keep_every_shot_and_verify():
    compiled = edge("reset")
    assert compiled.kept == 1
    assert sum(bool(play.when) for play in compiled.schedule.plays) == 4
    assert fs.verify(compiled, effort=0).passed


def test_a_large_circuit_keeps_its_shots():
    assert not edge("auto", nx.cycle_graph(8)).schedule.readings


def test_a_poor_readout_is_not_worth_a_check():
    good, poor = (
        replace_values(fs.load_device("grid:2x1"), {"ancillas.*.readout.error": error})
        for error in (1e-4, 0.2)
    )
    assert edge("auto", device=good).schedule.readings
    assert not edge("auto", device=poor).schedule.readings


def test_a_misspelt_choice_gets_a_hint():
    with pytest.raises(InputError, match=r"checks is 'flags'.*did you mean flag"):
        edge("flags")


def test_slow_noise_costs_what_a_ramsey_fringe_loses():
    values = {"modes.*.t2_us": 100.0, "modes.*.t2_echo_us": 2000.0}
    device = replace_values(fs.load_device("grid:2x1"), values)
    native = edge("none", device=device).stages["frames"]
    prepare, *_, mixer = native.blocks
    spans = [mixer.middle_ns - prepare.middle_ns, mixer.duration_ns / 2]
    variance = 2 * (1 - 100 / 2000) / 100e3**2
    expected = 2 * sum(variance * span**2 / 4 for span in spans)
    assert estimate(native).slow_noise == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_auto_counts_the_spectators_of_a_triangle():
    compiled = fs.compile_problem(nx.cycle_graph(3), 2, device="chicago")
    assert compiled.estimated_fidelity > 0.62
