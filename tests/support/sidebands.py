"""Short-lived devices with sidebands, and random schedules with readings and conditions on them."""

import numpy as np
from handmade import pulse
from simulated import qudits

from fockstack.devices.model import Device
from fockstack.pulses.schedule import Acquire, Schedule


def one_ancilla(modes=1, *, ancilla=None, mode=None, readout=None):
    """Modes c0, c1, … on q0, with the sidebands s0, s1, …. By default nothing is misread."""
    own = {"frequency_ghz": 6, "t1_us": 40, "t2_us": 30, "kerr_khz": -20, "full_scale_mhz": 20}
    transmon = {"frequency_ghz": 4.6, "anharmonicity_mhz": -110, "full_scale_mhz": 20}
    transmon |= {"t1_us": 6, "t2_us": 5, "t1_f_us": 2, "t2_gf_us": 3, "thermal_population": 0.02}
    links = [{"ancilla": "q0", "mode": f"c{n}"} for n in range(modes)]
    return Device(
        version=1,
        name="one-ancilla",
        modes={link["mode"]: own | (mode or {}) for link in links},
        ancillas={"q0": transmon | {"readout": readout or {"error": 0.0}} | (ancilla or {})},
        dispersive=[
            link | {"chi_khz": -400 - 90 * n, "chi_f_khz": -600 - 70 * n}
            for n, link in enumerate(links)
        ],
        sidebands={
            f"s{n}": link | {"full_scale_mhz": 4, "stark_mhz": -9} for n, link in enumerate(links)
        },
    )


def reading(name, start_ns, duration_ns=40, ancilla="q0", **fields):
    return Acquire(acquire=ancilla, name=name, start_ns=start_ns, duration_ns=duration_ns, **fields)


def only_if(played, **results):
    play, waveform = played
    return play.model_copy(update={"when": results}), waveform


def flip(start_ns, share=1.0, ancilla="q0", duration_ns=100, **fields):
    """A rotation of g–e by this share of π, slow enough to leave f alone."""
    envelope = np.sin(np.pi * (np.arange(10) + 0.5) / 10) ** 2
    return pulse(
        ancilla, start_ns, share * 500 / duration_ns * envelope, duration_ns / 10, **fields
    )


def sequence(device, body, readout=(), wait_ns=0, **fields):
    """From readings, and from plays with their waveforms."""
    pairs = [item for item in (*body, *readout) if not isinstance(item, Acquire)]

    def bare(items):
        return [item if isinstance(item, Acquire) else item[0] for item in items]

    def end(item):
        first, last = (item, item) if isinstance(item, Acquire) else item
        return first.start_ns + last.duration_ns

    return Schedule(
        device=device,
        waveforms={play.waveform: waveform for play, waveform in pairs},
        body=bare(body),
        body_ns=max(map(end, body), default=0) + wait_ns,
        readout=bare(readout),
        **fields,
    )


def random_readings(seed, modes=1, rounds=2, displace=False):
    """Rounds of g–e, e–f and sideband pulses and a reading. Later plays may depend on results."""
    rng, device = np.random.default_rng(seed), one_ancilla(modes)
    body, results = [pulse("c0", 0, [1.5, 1.5j], 16)] if displace else [], {}

    def random_play(channel, start_ns, detuning_mhz, size):
        samples = (size * rng.uniform(0.6, 1) * np.array([0.5, 1, 0.7 + 0.3j])).round(3)
        detuning_mhz += rng.uniform(-1, 1)
        played = pulse(channel, start_ns, samples, 20, detuning_mhz, rng.uniform(0, 6))
        asked = {name: int(rng.integers(n)) for name, n in results.items() if rng.random() < 0.3}
        return only_if(played, **asked) if asked else played

    for turn in range(rounds + 1):
        start = 300 * turn
        body += [random_play("q0", start, 0, 5), random_play("q0", start + 60, -110, 3.5)]
        body += [random_play(f"s{n}", start + 110 + 45 * n, -3, 3.5) for n in range(modes)]
        if turn < rounds:
            states, keep = int(rng.integers(2, 4)), 0 if turn == seed % rounds else None
            body.append(
                reading(f"m{turn}", start + 140 + 90 * (seed % 2), states=states, keep=keep)
            )
            results[f"m{turn}"] = states
    return sequence(device, body, wait_ns=200, variables=qudits(*device.modes))
