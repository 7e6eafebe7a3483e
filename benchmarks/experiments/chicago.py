"""A cavity qutrit under photon blockade, probed by a selective π pulse on each number line."""

import numpy as np
import playing
from playing import Comparison, Panel, Steps

import fockstack

FOLDER = "chicago-blockade"
AXES = "duration (µs)", "peak height"
RUNS = ("fock1", "fock2", "constant")
LEVELS = {"c": 7, "q": 3}
PROBE_SIGMA_NS = 890
READOUT_NS = 3000


def device_of(given):
    ancilla = {"full_scale_mhz": 30, "readout": {"duration_ns": READOUT_NS}, **given["ancilla"]}
    return fockstack.Device(
        version=1,
        name=FOLDER,
        modes={"c": {"full_scale_mhz": 50, **given["mode"]}},
        ancillas={"q": ancilla},
        dispersive=[{"ancilla": "q", "mode": "c", "chi_khz": given["chi_khz"]}],
    )


def with_drives(steps, given, run, samples, duration_ns):
    """A shorter run is the whole pulse, squeezed in time."""
    if duration_ns:
        blockade = [given["blockade_amplitude_mhz"][run]]
        steps.play("q", blockade, duration_ns, given["blockade_detuning_mhz"], then=False)
        steps.play("c", samples, duration_ns / len(samples), given["mode_detuning_mhz"])
    return steps


def with_probe(steps, given, line):
    """The line −2, where no peak is, gives the spectrum's baseline."""
    detuning_mhz = 1e-3 * given["chi_khz"] * line
    steps.turn("q", np.pi, playing.gaussian(40), 4 * PROBE_SIGMA_NS, detuning_mhz)
    return steps.read("q", "probe")


def excited(given, run, samples, durations_us):
    """The share read as excited after a probe on the lines −2, 0, 1 and 2, for each duration."""
    device, states = device_of(given), []
    for duration_us in durations_us:
        steps = with_drives(Steps(device), given, run, samples, 1e3 * duration_us)
        states.append(playing.kept_state(steps.schedule, LEVELS, thermal=True))
    batch = np.concatenate(states, axis=-1)
    found = []
    for line in (-2, 0, 1, 2):
        # The probe's carrier has run since the drives began.
        phases = 2 * np.pi * 1e-3 * given["chi_khz"] * line * np.asarray(durations_us)
        quanta = np.subtract(*np.indices([LEVELS["q"]] * 2)).reshape(-1, 1)
        probe = with_probe(Steps(device), given, line).schedule
        found.append(playing.results(probe, LEVELS, batch * np.exp(1j * quanta * phases))[1,])
    return np.array(found)


def compare(folder):
    given, rows, panels = playing.parameters(folder), [], []
    for run in RUNS:
        measured = playing.table(folder / "measured.csv", run=run)
        samples = [given["constant_mode_amplitude_mhz"]]
        if run != "constant":
            columns = playing.table(folder / f"pulse_{run}.csv")
            samples = columns["mode_i_mhz"] + 1j * columns["mode_q_mhz"]
        shares = excited(given, run, samples, measured["duration_us"])
        # As the measured heights are: above the baseline, over the vacuum's peak at the start.
        peaks = (shares[1:] - shares[0]) / (shares[1, 0] - shares[0, 0])
        heights = np.array([measured[f"p{level}"] for level in range(3)])
        level = heights[:, -1].argmax()
        rows.append(
            {
                "run": run,
                "rms": playing.rms(peaks - heights),
                "largest": abs(peaks - heights).max(),
                "final_level": int(level),
                "final_measured": heights[level, -1],
                "final_predicted": peaks[level, -1],
            }
        )
        curves = {f"n = {level}": (peaks[level], heights[level]) for level in range(3)}
        panels.append(Panel(run, measured["duration_us"], curves))
    # One point of the last run is also played whole.
    steps = with_drives(
        Steps(device_of(given)), given, run, samples, 1e3 * measured["duration_us"][7]
    )
    played = fockstack.simulate(with_probe(steps, given, 1).schedule, initial="thermal")
    return Comparison(
        rows, {"difference_from_simulate": played.results["1"] - shares[2, 7]}, panels
    )
