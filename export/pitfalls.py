"""Warnings about a program that fits, but may not do quite what its schedule does."""

import math
from collections.abc import Collection, Mapping, Sequence

from fockstack.common.errors import warn
from fockstack.devices.model import Device
from fockstack.export.carriers import carrier_hz
from fockstack.export.fitting import NEGLIGIBLE_NS, lines_of
from fockstack.export.target import Target
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Play, Schedule


def warn_of_pitfalls(schedule: Schedule, target: Target, wiring: Wiring) -> None:
    plays, _ = lines_of(schedule)
    _blurred_steps(schedule, target, wiring, plays)
    _loose_pumps(schedule.device, wiring, plays)


def _blurred_steps(
    schedule: Schedule, target: Target, wiring: Wiring, plays: Mapping[str, Sequence[Play]]
) -> None:
    """An optimised pulse counts on the edges of its steps to keep out of the third level."""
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
            return


def _loose_pumps(device: Device, wiring: Wiring, channels: Collection[str]) -> None:
    for name, coupler in device.couplers.items():
        if all(line in channels for line in (name, *coupler.modes)):
            first, second = (wiring.channels[mode].lo_ghz for mode in coupler.modes)
            wanted = math.copysign(1, carrier_hz(device, name)) * (first - second)
            if abs(wiring.channels[name].lo_ghz - wanted) > 1e-9:
                warn(
                    f"channels.{name}.lo_ghz is {wiring.channels[name].lo_ghz:g}, but its modes' "
                    f"oscillators differ by {wanted:g}, so the pump's phase against the modes can "
                    "change between shots or runs; make the two equal"
                )
