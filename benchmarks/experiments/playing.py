"""Schedules in parts, on the QuTiP engine, so that what the points share is played once."""

import csv
import json
from typing import Any, NamedTuple

import numpy as np

from fockstack import Schedule
from fockstack.pulses.schedule import Acquire, Play, Waveform
from fockstack.simulation.reference.evolution import Evolution, diagonal
from fockstack.simulation.reference.readings import follow
from fockstack.simulation.reference.timeline import drives_of


class Comparison(NamedTuple):
    """`rows` are the table's, `summary` has single figures, and `panels` are for the picture."""

    rows: list[dict[str, Any]]
    summary: dict[str, float]
    panels: list["Panel"]


class Panel(NamedTuple):
    """`curves` has the predicted and the measured values of each label."""

    title: str
    x: np.ndarray
    curves: dict[str, tuple[np.ndarray, np.ndarray]]


def parameters(folder):
    return json.loads((folder / "parameters.json").read_text(encoding="utf-8"))


def table(path, **chosen):
    """The columns of a CSV file, of the rows that have the chosen entries."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = [r for r in csv.DictReader(file) if all(r[k] == str(v) for k, v in chosen.items())]
    return {
        key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key not in chosen
    }


def rms(differences):
    return float(np.sqrt(np.mean(np.square(differences))))


class Steps:
    """A schedule written in the order of time."""

    def __init__(self, device):
        self.device, self.now_ns, self._body, self._waveforms = device, 0.0, [], {}

    def play(self, channel, samples, step_ns, detuning_mhz=0.0, phase_rad=0.0, *, then=True):
        """Without `then`, the next step starts together with this one."""
        waveform = Waveform.of(samples, step_ns)
        self._waveforms[waveform.digest] = waveform
        carrier = {"detuning_mhz": detuning_mhz, "phase_rad": phase_rad}
        play = Play(channel=channel, waveform=waveform.digest, start_ns=self.now_ns, **carrier)
        self._body.append(play)
        return self.wait(waveform.duration_ns * then)

    def turn(self, ancilla, angle, shape, duration_ns, detuning_mhz=0.0, phase_rad=0.0):
        """Turn an ancilla by `angle` with an envelope of this shape."""
        samples = shape / shape.mean() * angle / (4e-3 * np.pi * duration_ns)
        return self.play(ancilla, samples, duration_ns / len(shape), detuning_mhz, phase_rad)

    def read(self, ancilla, name, keep=None):
        """One reading, and the wait for its resonator to ring down."""
        readout = self.device.ancillas[ancilla].readout
        times = {"start_ns": self.now_ns, "duration_ns": readout.duration_ns}
        self._body.append(Acquire(acquire=ancilla, name=name, keep=keep, **times))
        return self.wait(readout.duration_ns + readout.gap_ns)

    def wait(self, duration_ns):
        self.now_ns += float(duration_ns)
        return self

    @property
    def schedule(self):
        parts = {"waveforms": self._waveforms, "body": self._body, "body_ns": self.now_ns}
        return Schedule(device=self.device, **parts)


def gaussian(samples):
    """Two standard deviations to each side."""
    return np.exp(-0.5 * ((np.arange(samples) + 0.5) * 4 / samples - 2) ** 2)


def evolution(schedule, levels, noise=True, offsets=None):
    drives = drives_of(schedule, schedule.plays)
    options = {"offsets": offsets, "displace": False}
    return Evolution(schedule.device, levels, drives, schedule.body_ns, noise, **options)


def kept_state(schedule, levels, thermal):
    """The density matrix of the shots that a schedule's readings keep."""
    branches = follow(evolution(schedule, levels), schedule.readings, thermal=thermal)
    state = sum(branch.states for branch in branches if branch.kept)
    return state / state[np.ix_(*map(diagonal, levels.values()))].sum()


def results(schedule, levels, states):
    """The probability of each row of results, for each of a batch of density matrices."""
    keep = {name: diagonal(size) for name, size in levels.items()}
    run, found = evolution(schedule, levels), {}
    for branch in follow(run, schedule.readings, states, keep=keep, remember=True):
        row = tuple(branch.results[reading.name] for reading in schedule.readings)
        found[row] = branch.states.real.sum(axis=tuple(range(len(levels))))
    return found


def basis_states(levels):
    """The density matrix of each basis state, as a batch."""
    sizes = list(levels.values())
    states = np.zeros([*(size**2 for size in sizes), np.prod(sizes)])
    states[np.ix_(*map(diagonal, sizes))] = np.eye(np.prod(sizes)).reshape(*sizes, -1)
    return states
