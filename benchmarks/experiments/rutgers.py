"""The sideband π pulse from |f,0⟩ to |g,1⟩ on each mode of `rutgers`."""

import numpy as np
import playing
from playing import Comparison, Panel, Steps
from scipy.optimize import brentq

import fockstack
from fockstack.devices.drift import drifted, drifts
from fockstack.simulation.model.retarget import retarget

FOLDER = "rutgers-sideband"
AXES = "mode", "error of the π pulse"
MEASURED = {
    "notebook": "fidelity_notebook",
    "rabi": "paper_fidelity_rabi",
    "train": "paper_fidelity_train",
}
RAMP_SAMPLES = 24


def pi_pulse(device, mode, flat_ns, ramp_ns):
    """At full scale, and on the resonance that the flat top's Stark shift gives."""
    name = device.sideband_between("q0", mode)
    line, x = device.sidebands[name], (np.arange(RAMP_SAMPLES) + 0.5) / RAMP_SAMPLES
    fall, steps = np.exp(2 * x**2 / (x**2 - 1)), Steps(device)
    for shape, duration_ns in ((fall[::-1], ramp_ns), (np.ones(1), flat_ns), (fall, ramp_ns)):
        steps.play(name, line.full_scale_mhz * shape, duration_ns / len(shape), line.stark_mhz)
    return steps.schedule


def error(schedule, noise=True):
    levels = dict.fromkeys(schedule.device.channels[schedule.plays[0].channel].elements, 3)
    states = playing.basis_states(levels) if noise else np.eye(9).reshape(3, 3, 9)
    final = playing.evolution(schedule, levels, noise).apply(states[..., 6:7])  # From |f,0⟩.
    return 1 - float(np.vdot(states[..., 1], final).real if noise else abs(final[0, 1, 0]) ** 2)


def after_drift(schedule, key, days):
    """The mean error with the value at `key` moved up and down by so many times a day's drift."""
    moves = drifts(schedule.device, [schedule.plays[0].channel, "q0"])
    moves = [
        move._replace(change=days * move.change)
        for move in moves
        if move.path.startswith(key[0]) and move.path.endswith(key[1])
    ]
    return np.mean([error(retarget(schedule, drifted(schedule.device, move))) for move in moves])


def compare(folder):
    device, ramp_ns = fockstack.load_device("rutgers"), playing.parameters(folder)["ramp_ns"]
    measured = playing.table(folder / "measured.csv")
    modes = [f"c{number:.0f}" for number in measured["mode"]]
    pulses = [
        pi_pulse(device, m, t, ramp_ns) for m, t in zip(modes, measured["flat_ns"], strict=True)
    ]
    predicted = np.array(list(map(error, pulses)))
    errors = {name: 1 - measured[column] for name, column in MEASURED.items()}
    summary = {f"median_ratio_{name}": np.median(own / predicted) for name, own in errors.items()}
    every = np.array(list(errors.values()))
    summary["median_ratio"] = np.median(every / predicted)

    harmonic = fockstack.replace_values(device, {"*.t1_f_us": None, "*.t2_gf_us": None})
    by_law = [error(retarget(pulse, harmonic)) for pulse in pulses]
    summary["median_ratio_with_a_harmonic_f_level"] = np.median(every / by_law)

    def ratio(key, days):
        return np.median(every / [after_drift(pulse, key, days) for pulse in pulses])

    def days_to_close(key):
        return brentq(lambda days: ratio(key, days) - 1, 1, 15, rtol=0.01)

    gain, frequency = ("sidebands", "full_scale_mhz"), ("ancillas", "frequency_ghz")
    summary["median_ratio_after_a_days_gain_drift"] = ratio(gain, 1)
    summary["gain_error_that_closes_the_gap_pct"] = 0.1 * days_to_close(gain)
    summary["frequency_error_that_closes_the_gap_khz"] = 7 * days_to_close(frequency)
    rows = [
        {
            "mode": mode,
            "predicted_pct": 100 * predicted[index],
            "without_noise_pct": 100 * error(pulses[index], noise=False),
            **{f"{name}_pct": 100 * own[index] for name, own in errors.items()},
        }
        for index, mode in enumerate(modes)
    ]
    panels = [
        Panel(name, measured["mode"], {"predicted": (predicted, own)})
        for name, own in errors.items()
    ]
    return Comparison(rows, summary, panels)
