"""What a line of finite bandwidth makes of a waveform, and what to send so that it arrives right.

A line is a Gaussian low-pass on each play's envelope, about that play's own carrier, with half the
power at `bandwidth_mhz`. Its delay is taken as calibrated away. Two approximations keep a filtered
play on its own samples: each is averaged over its step, and what would spill beyond either end is
folded back inside. So the area is kept, and a play's tail never reaches its neighbours.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import dct, idct

from fockstack.common.arrays import Array
from fockstack.common.errors import warn
from fockstack.devices.channels import Channel
from fockstack.pulses.schedule import Acquire, Play, Schedule, Waveform

_IMAGES = 40
_NOTABLE_MISS = 0.01


def as_received(schedule: Schedule) -> Schedule:
    """The drives that reach the device, as a schedule whose lines pass everything."""
    if not _has_bandwidth(schedule):
        return schedule
    changes = {}
    for table in ("modes", "ancillas", "couplers", "sidebands"):
        parts = getattr(schedule.device, table).items()
        changes[table] = {n: part.model_copy(update={"bandwidth_mhz": None}) for n, part in parts}
    filtered = _with_waveforms(schedule, _filtered)
    return filtered.model_copy(update={"device": schedule.device.model_copy(update=changes)})


def predistorted(schedule: Schedule) -> Schedule:
    """The schedule whose waveforms arrive as those of this one, as far as full scale allows."""
    return _with_waveforms(schedule, _sharpened) if _has_bandwidth(schedule) else schedule


def _has_bandwidth(schedule: Schedule) -> bool:
    return any(channel.bandwidth_mhz for channel in schedule.device.channels.values())


def _with_waveforms(schedule: Schedule, change: Callable[[Waveform, Channel], Array]) -> Schedule:
    waveforms: dict[str, Waveform] = {}
    names: dict[tuple[str, str], str] = {}

    def changed(item: Play | Acquire) -> Play | Acquire:
        if isinstance(item, Acquire):
            return item
        if (key := (item.channel, item.waveform)) not in names:
            waveform, name = schedule.waveforms[item.waveform], item.waveform
            if (channel := schedule.device.channels[item.channel]).bandwidth_mhz:
                waveform = Waveform.of(change(waveform, channel), waveform.step_ns)
                name = waveform.digest
            waveforms[name], names[key] = waveform, name
        return item.model_copy(update={"waveform": names[key]})

    body, readout = (tuple(map(changed, items)) for items in (schedule.body, schedule.readout))
    return schedule.model_copy(update={"body": body, "readout": readout, "waveforms": waveforms})


def _gains(waveform: Waveform, channel: Channel) -> Array:
    """For each cosine term of the held samples, with its images."""
    steps = len(waveform.i)
    cycles = np.arange(steps)[:, None] / (2 * steps) + np.arange(-_IMAGES, _IMAGES + 1)
    relative = 1e3 * cycles / waveform.step_ns / (channel.bandwidth_mhz or math.inf)
    weights = np.sinc(cycles) ** 2
    return np.asarray((weights * 2 ** (-(relative**2) / 2)).sum(axis=1) / weights.sum(axis=1))


def _filtered(waveform: Waveform, channel: Channel) -> Array:
    return np.asarray(idct(dct(waveform.samples) * _gains(waveform, channel)))


def _sharpened(waveform: Waveform, channel: Channel) -> Array:
    """Undo the filter, but hold back on the terms that it weakens most until the result fits."""
    terms, gains = dct(waveform.samples, norm="ortho"), _gains(waveform, channel)
    boosts = np.ones(len(gains))
    for floor in np.geomspace(1e-4, 1e2, 19):
        trial = (gains + floor) / (gains**2 + floor)
        if abs(idct(terms * trial, norm="ortho")).max() <= (channel.full_scale_mhz or 0):
            boosts = trial
            break
    if np.linalg.norm(terms * (boosts * gains - 1)) > _NOTABLE_MISS * np.linalg.norm(terms):
        warn(
            f"some pulses on {channel.name} are too fast for its bandwidth of "
            f"{channel.bandwidth_mhz:g} MHz; the estimate leaves that out, but verify shows it"
        )
    return np.asarray(idct(terms * boosts, norm="ortho"))
