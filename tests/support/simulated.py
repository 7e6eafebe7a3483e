"""Short-lived devices and random pulses, on which the engines' approximations would show."""

import numpy as np
from handmade import cells, pulse, schedule

from fockstack.devices.values import replace_values
from fockstack.pulses.schedule import Variable

SHORT_LIVED = {
    "mode": {"t1_us": 20, "t2_us": 15, "kerr_khz": -30, "thermal_population": 0.05},
    "ancilla": {"t1_us": 5, "t2_us": 3, "thermal_population": 0.03},
}


def with_lifetimes(compiled, factor):
    """The same pulses on a device whose T1 and T2 are all multiplied by `factor`."""
    device, changes = compiled.device, {}
    for table, elements in (("modes", device.modes), ("ancillas", device.ancillas)):
        for name, element in elements.items():
            times = {"t1_us": element.t1_us, "t2_us": element.t2_us}
            changes |= {f"{table}.{name}.{key}": factor * t for key, t in times.items() if t}
    return compiled.model_copy(update={"device": replace_values(device, changes)})


def qudits(*modes, d=3):
    return [Variable(name=mode, mode=mode, values=tuple(range(d))) for mode in modes]


def random_schedule(seed, count=2, cross_kerr_khz=None):
    """Detuned plays on every kind of channel, overlapping as they fall, and a wait at the end."""
    rng = np.random.default_rng(seed)
    device = cells(count, cross_kerr_khz=cross_kerr_khz, **SHORT_LIVED)
    channels = [*device.modes, *device.ancillas, *device.couplers, "q0", "c0"]
    pulses = []
    for channel in channels:
        steps, scale = (2, 1.5) if channel in device.modes else (4, 1.0 + (channel[0] == "q"))
        samples = (scale * (rng.normal(size=steps) + 1j * rng.normal(size=steps)) / 1.5).round(3)
        start = 60 if channel in device.couplers else 4 * int(rng.integers(30))
        pulses.append(pulse(channel, start, samples, 16, rng.uniform(-3, 3), rng.uniform(0, 6)))
    return schedule(device, pulses, body_ns=1500, variables=qudits(*device.modes, d=2))


def shares(rows, shape):
    """The share of the rows in each state below `shape`."""
    found = np.zeros(shape)
    np.add.at(found, tuple(rows[((rows >= 0) & (rows < shape)).all(axis=1)].T), 1 / len(rows))
    return found


def distance(first, second):
    """Total variation between arrays of chances; what each lacks of 1 is one more outcome."""
    return (abs(first - second).sum() + abs(first.sum() - second.sum())) / 2
