"""Tables of docs/results/gates.md: python benchmarks/routes.py [edges] [csum] [swaps] [sizes]"""

import itertools
import math
import sys
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import qutip as qt
from scipy.stats import unitary_group

import fockstack as fs
from fockstack.common.machine import single_threaded_blas
from fockstack.common.parallel.threads import shot_streams
from fockstack.pulses.linear import beamsplitter_pulse
from fockstack.qaoa.ansatz import ideal_probabilities
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.model.space import System
from fockstack.simulation.sampler.jump_kernels import walk
from fockstack.simulation.sampler.program import cell_states
from fockstack.simulation.sampler.trajectories import Trajectories

CROSS_KERR = Path(__file__).parents[1] / "examples/cross-kerr.toml"
EDGES = [
    ("grid", {}),
    ("grid", {"entangler": "csum"}),
    ("grid", {"mixer_gates": "optimal-control"}),
    (CROSS_KERR, {}),
    ("chicago", {}),
    ("rutgers", {}),
    ("sqms", {}),
    ("stanford", {}),
]
# Li et al., arXiv:2503.13953, in per cent, for S1 to S7.
MEASURED_SWAP_ERRORS = (0.502, 0.358, 0.450, 0.917, 1.017, 0.624, 0.888)


class Kets(Trajectories):
    """The engine's quantum jumps, with the kets kept, from any inputs."""

    def keys_of(self, levels):
        """The keys of the states with these levels of some elements, and the others empty."""
        keys = 0
        for cell, shift in self._shifts.items():
            space = self._system.space([cell])
            keys += (
                np.ravel_multi_index([levels.get(n, 0) for n in space.names], space.shape) << shift
            )
        return np.atleast_1d(keys)

    def all_ancillas_at_rest(self, keys):
        rest = np.ones(len(keys), bool)
        for cell, states in cell_states(self._system, self._shifts, keys).items():
            space = self._system.space([cell])
            rest &= ~space.numbers[~np.array(space.is_mode)][:, states].any(axis=0)
        return rest

    def mean(self, observe, keys, columns, count):
        """The mean of `observe(keys, columns)`, and its standard error."""

        def one(threshold, stream):
            start = keys.copy(), columns.astype(complex)
            streams = np.array([stream], np.uint64)
            read = np.zeros(self._columns, int)
            return walk(self._program, self._run, *start, threshold, streams, read, self._floor)[:3]

        *calm, survival = one(0.0, 0)
        draws = survival + (1 - survival) * (np.arange(count) + 0.5) / count
        streams = shot_streams(0, range(count))
        jumped = np.array([observe(*one(*pair)[:2]) for pair in zip(draws, streams, strict=True)])
        mean = survival * np.array(observe(*calm)) + (1 - survival) * jumped.mean(axis=0)
        return mean, abs(1 - survival) * jumped.std(axis=0) / math.sqrt(count)


def overlap(first_keys, first, keys, columns):
    _, left, right = np.intersect1d(first_keys, keys, return_indices=True)
    return abs(np.vdot(first[left], columns[right])) ** 2


def state_fidelity(schedule, cutoff, count=200):
    """To the state that the same pulses make without noise."""
    pure, noisy = (
        Kets(schedule, System(schedule.device, levels_kept(schedule, cutoff), noise))
        for noise in (False, True)
    )
    vacuum, found = (np.zeros(1, int), np.ones((1, 1))), []
    pure.mean(lambda *ket: found.append(ket) or 0, *vacuum, 1)
    return noisy.mean(lambda *ket: overlap(*found[-1], *ket), *vacuum, count)


def edges():
    print("| Device | Routes | µs | Distance | Estimated fidelity | Simulated fidelity |")
    for device, options in EDGES:
        compiler = fs.Compiler(fs.load_problem(nx.path_graph(2), 3), device=device, **options)
        compiled = compiler.compile()
        schedule = compiled.schedule
        pure = fs.simulate(schedule, noise=False)
        ideal = ideal_probabilities(compiler.problem, compiler.angles)
        gaps = [abs(pure.probabilities[f"{a},{b}"] - p) for (a, b), p in np.ndenumerate(ideal)]
        fidelity, error = state_fidelity(schedule, pure.cutoff)
        print(
            f"| `{schedule.device.name}` | {', '.join(schedule.info['routes'])} "
            f"| {schedule.body_ns / 1e3:.1f} | {(sum(gaps) + pure.leakage) / 2:.4f} "
            f"| {compiled.estimated_fidelity:.3f} | {fidelity:.3f} ± {error:.3f} |",
            flush=True,
        )


def csum():
    schedule = fs.synthesize("csum").schedule
    first, second = schedule.gates[0].modes
    a, b = np.indices((3, 3)).reshape(2, -1)
    for noise in (False, True):
        kets = Kets(schedule, System(schedule.device, levels_kept(schedule, 18), noise))
        wanted = kets.keys_of({first: a, second: (a + b) % 3}), np.eye(9) / 3

        def observe(keys, columns, kets=kets, wanted=wanted):
            kept = np.sum(abs(columns[kets.all_ancillas_at_rest(keys)]) ** 2)
            return overlap(*wanted, keys, columns), kept

        inputs = kets.keys_of({first: a, second: b}), np.eye(9) / 3
        (fidelity, kept), (error, _) = kets.mean(observe, *inputs, 400 if noise else 1)
        print(
            f"CSUM, noise {noise}: process fidelity {fidelity:.6f} ± {error:.4f}; "
            f"{fidelity / kept:.5f} in the {kept:.3f} of shots whose ancillas end in |g⟩"
        )


def swaps():
    """Average infidelity over the six cardinal states of one photon in two modes, in QuTiP."""
    device = fs.load_device("stanford")
    for number, measured in enumerate(MEASURED_SWAP_ERRORS, 1):
        modes = "B1", f"S{number}"
        (pulse,) = beamsplitter_pulse(device, modes, math.pi).pulses
        schedule = fs.Schedule(
            device=device,
            waveforms={pulse.waveform.digest: pulse.waveform},
            body=[pulse.play()],
            body_ns=pulse.waveform.duration_ns,
        )
        hamiltonian, _, times, jumps = fs.qutip_system(schedule, dict.fromkeys(modes, 2))
        here, there = qt.basis([2, 2], [1, 0]), qt.basis([2, 2], [0, 1])
        errors = []
        for x, y in [(1, 0), (0, 1), *itertools.product([1], [1, -1, 1j, -1j])]:
            final = qt.mesolve(hamiltonian, (x * here + y * there).unit(), times, jumps).final_state
            errors.append(1 - qt.expect(final, (x * there + y * here).unit()))
        print(f"| S{number} | {100 * np.mean(errors):.2f} | {measured} |")


def sizes():
    print("| d | SNAPs | µs | Error without noise | Estimated fidelity | CPU s |")
    for d in (2, 3, 4, 6, 8, 20):
        start = time.process_time()
        compiled = fs.synthesize(unitary_group.rvs(d, random_state=d), device="yale-snap")
        print(
            f"| {d} | {compiled.gate_counts['snap']} | {compiled.schedule.body_ns / 1e3:.1f} "
            f"| {compiled.error_budget['coherent']:.1e} | {compiled.estimated_fidelity:.3f} "
            f"| {time.process_time() - start:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FockstackWarning)
    tables = {table.__name__: table for table in (edges, csum, swaps, sizes)}
    with single_threaded_blas():
        for name in sys.argv[1:] or tables:
            tables[name]()
