"""An optimal-control pulse, a wait, its reverse, and two readings round a selective π pulse."""

import numpy as np
import playing
from playing import Comparison, Panel, Steps

import fockstack
from fockstack.devices.hamiltonian import MHZ

FOLDER = "nus-grape"
AXES = "wait (ns)", "P(g, then e)"
STATES = ("cat075", "cat125", "cat175", "fock01", "coherent")
LEVELS = {"c": 24, "q": 3}
WARM = 0.03
"""The cavity's thermal population in that lab's other release."""


def device_of(given):
    """Frequencies and drive limits are not given, and play no part."""
    readout = {"error": given["readout_flip_probability"]}
    shifts = {key: given[key] for key in ("chi_khz", "chi2_khz")}
    return fockstack.Device(
        version=1,
        name=FOLDER,
        modes={"c": {"frequency_ghz": 4.6, "full_scale_mhz": 100, **given["mode"]}},
        ancillas={
            "q": {
                "frequency_ghz": 5.3,
                "full_scale_mhz": 100,
                "readout": readout,
                **given["ancilla"],
            }
        },
        dispersive=[{"ancilla": "q", "mode": "c", **shifts}],
    )


def with_pulse(steps, given, samples, way):
    for channel, element in (("c", "mode"), ("q", "ancilla")):
        envelope = samples[f"{way}_{element}_i_mhz"] + 1j * samples[f"{way}_{element}_q_mhz"]
        detuning = given[f"{element}_drive_detuning_mhz"]
        steps.play(channel, envelope, given["step_ns"], detuning, then=channel == "q")
    return steps


def with_readout(steps, given):
    length_ns = given["selective_pi"]["length_ns"]
    return steps.read("q", "a").turn("q", np.pi, playing.gaussian(75), length_ns).read("q", "b")


def whole_sequence(given, samples, wait_ns):
    """One point as one schedule, for `fockstack.simulate`."""
    steps = with_pulse(Steps(device_of(given)).read("q", "herald", 0), given, samples, "forward")
    return with_readout(with_pulse(steps.wait(wait_ns), given, samples, "back"), given).schedule


def predict(given, samples, waits_ns):
    """For each wait, from vacuum and from a warm cavity. The last two parts go backwards."""
    device, basis = device_of(given), playing.basis_states(LEVELS)
    warm = fockstack.replace_values(device, {"modes.c.thermal_population": WARM})
    starts = [
        playing.kept_state(Steps(own).read("q", "herald", 0).schedule, LEVELS, own is warm)
        for own in (device, warm)
    ]
    forward, back = (with_pulse(Steps(device), given, samples, way) for way in ("forward", "back"))
    prepared = playing.evolution(forward.schedule, LEVELS).apply(np.concatenate(starts, axis=-1))
    # The readout begins with a reading and moves no photon, so it sees populations only.
    found = playing.results(with_readout(Steps(device), given).schedule, LEVELS, basis)[0, 1]
    weights = playing.evolution(back.schedule, LEVELS).pull_back(basis @ found[:, None])
    photons = np.subtract(*np.indices([LEVELS["c"]] * 2)).reshape(-1, 1, 1)
    curves = []
    for wait_ns in waits_ns:
        waited = playing.evolution(Steps(device).wait(wait_ns).schedule, LEVELS).apply(prepared)
        # The cavity's carrier runs on through the forward pulse and the wait.
        phase = MHZ * given["mode_drive_detuning_mhz"] * (forward.now_ns + wait_ns)
        curves.append(np.sum(weights * waited * np.exp(1j * phase * photons), axis=(0, 1)).real)
    return np.transpose(curves)


def compare(folder):
    given, rows, panels = playing.parameters(folder), [], []
    for state in STATES:
        measured = playing.table(folder / "measured.csv", state=state)
        samples = playing.table(folder / f"pulse_{state}.csv")
        cold, warm = predict(given, samples, measured["wait_ns"])
        errors = cold - measured["p"]
        rows.append(
            {
                "state": state,
                "rms": playing.rms(errors),
                "largest": abs(errors).max(),
                "mean_excess": errors.mean(),
                "rms_thermal_start": playing.rms(warm - measured["p"]),
                "shot_noise": playing.rms(measured["p_err"]),
            }
        )
        curves = {"from vacuum": (cold, measured["p"]), f"from n̄ = {WARM}": (warm, measured["p"])}
        panels.append(Panel(state, measured["wait_ns"], curves))
    # The last state's pulses are the shortest. One of its points is also played whole.
    whole = whole_sequence(given, samples, measured["wait_ns"][10])
    played = fockstack.simulate(whole, cutoff=LEVELS["c"])
    difference = played.results["0,0,1"] / played.kept - cold[10]
    return Comparison(rows, {"difference_from_simulate": difference}, panels)
