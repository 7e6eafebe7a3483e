"""Warnings about a program that fits, but may not do quite what its schedule does."""

import math
from collections.abc import Sequence

import numpy as np

from fockstack.common.errors import warn
from fockstack.devices.model import Device
from fockstack.export.drives import NEGLIGIBLE_NS
from fockstack.export.lines import carrier_hz, lines_in_use, phase_ties, plays_of
from fockstack.export.program import Program
from fockstack.export.target import Target
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule


def warn_of_pitfalls(
    schedules: Sequence[Schedule], program: Program, target: Target, wiring: Wiring
) -> None:
    any(_blurred_steps(schedule, target, wiring) for schedule in schedules)
    _loose_pumps(schedules[0].device, wiring, lines_in_use(schedules).channels)
    for ancilla, readings in program.feedback.items():
        if key := wiring.readouts[ancilla].missing_threshold(max(readings.values())):
            warn(
                f"readouts.{ancilla}.{key} is missing, so the program branches on a placeholder "
                "of 0; set it in the wiring and export again before you run it"
            )


def _blurred_steps(schedule: Schedule, target: Target, wiring: Wiring) -> bool:
    """An optimised pulse counts on the edges of its steps to keep out of the third level."""
    plays = plays_of(schedule)
    for name in (name for name in schedule.device.ancillas if name in plays):
        grid = target.grid(wiring.channels[name], readout=False)
        sample_ns = grid.step_ns / grid.samples
        steps_ns = {schedule.waveforms[play.waveform].step_ns for play in plays[name]}
        misfit_ns = max(abs(math.remainder(step_ns, sample_ns)) for step_ns in steps_ns)
        if sample_ns > 1 and misfit_ns > NEGLIGIBLE_NS:
            warn(
                f"the steps of {name} are resampled every {sample_ns:.3g} ns, which can move "
                f"results by about 1 %; compile with --for {target.name} to avoid it"
            )
            return True
    return False


def _loose_pumps(device: Device, wiring: Wiring, channels: Sequence[str]) -> None:
    """Local oscillators run freely, so their phases must cancel wherever lines are tied."""
    ties = phase_ties(device, channels)
    signs = np.sign([carrier_hz(device, name) for name in channels])
    los_ghz = signs * [wiring.channels[name].lo_ghz for name in channels]
    pumps = [n for n, name in enumerate(channels) if len(device.channels[name].elements) > 1]
    if not pumps:
        return
    # The least change of the pumps' oscillators alone that would make the phases cancel.
    changes_ghz = np.linalg.lstsq(ties[:, pumps], -ties @ los_ghz, rcond=1e-9)[0]
    for index, change_ghz in zip(pumps, changes_ghz, strict=True):
        if abs(change_ghz) > 1e-8:
            now_ghz, wanted_ghz = signs[index] * (los_ghz[index] + np.array([0, change_ghz]))
            warn(
                f"channels.{channels[index]}.lo_ghz is {now_ghz:g}, but the oscillators of the "
                f"lines that it works with call for {round(wanted_ghz, 9):g}, so the pump's phase "
                "against them can change between shots or runs; give it that oscillator"
            )
