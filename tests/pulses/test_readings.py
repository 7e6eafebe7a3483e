import pytest
from reference import ROOT

from fockstack import InputError, Schedule, load_device, replace_values

READING = {"acquire": "q0", "name": "m", "start_ns": 0, "duration_ns": 1000}


def schedule(*body, **waits):
    values = {f"ancillas.q0.readout.{key}": value for key, value in waits.items()}
    data = {
        "device": replace_values(load_device("grid:2x1"), values).to_data(),
        "waveforms": {"w": {"step_ns": 16, "i": [1], "q": [0]}},
        "body": body,
        "body_ns": 5000,
    }
    return Schedule.from_data(data, "s.json")


def play(start_ns, channel="q0", **when):
    return {"channel": channel, "waveform": "w", "start_ns": start_ns, "when": when or {"m": 1}}


def test_readings_and_conditions_are_saved(tmp_path):
    saved = schedule(READING | {"states": 3, "keep": 2}, play(3000, m=2))
    saved.save(tmp_path / "s.json")
    loaded = Schedule.load(tmp_path / "s.json")
    assert (loaded.readings[0].keep, loaded.plays[0].when) == (2, {"m": 2})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([READING | {"keep": 2}], "body.0.keep is 2, but results run from 0 to 1"),
        ([READING | {"name": None}], "body.0.name is missing"),
        ([READING, READING | {"start_ns": 3000}], "another reading has that name"),
        ([READING | {"start_ns": 4500}], "ends at 5500 ns, but body_ns is 5000"),
        ([READING, play(3000, mm=1)], "no reading has that name; did you mean m"),
        ([READING, play(3000, m=2)], "body.1.when.m is 2"),
        ([READING, play(2000)], "is 2000, but the ring-down of 1500 ns after .* until 2500"),
        ([READING, play(1200, "q1")], "is 1200, but the latency of 300 ns after .* until 1300"),
    ],
)
def test_a_reading_or_condition_that_cannot_be_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        schedule(*body, ringdown_ns=1500, latency_ns=300)


def test_another_cell_need_not_wait_for_the_ring_down():
    assert schedule(READING, play(1300, "q1"), ringdown_ns=1500, latency_ns=300).plays


def test_a_schedule_without_the_newer_keys_is_saved_as_it_was(tmp_path):
    old = ROOT / "tests/formats/schedule-1.json"
    Schedule.load(old).save(tmp_path / "s.json")
    assert (tmp_path / "s.json").read_bytes() == old.read_bytes()
