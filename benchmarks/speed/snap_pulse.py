"""The master equation of one SNAP pulse on 14 Fock levels and a three-level ancilla."""

import dynamiqs as dq
import networkx as nx
import numpy as np
import qutip as qt
from measure import SNAPS, Row, in_turns, timed
from model import Model

from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.simulation.fast import channels, memo
from fockstack.simulation.fast.propagators import canonical
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import driven_spans
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.timeline import drives_of

ACCURACY = 1e-4
TOLERANCES = (1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9)


class Job:
    """Every solver works in the frame that turns with the pulse, where a sample stands still."""

    def __init__(self):
        self.schedule = compile_problem(nx.path_graph(2), 3, **SNAPS).schedule
        device = self.schedule.device
        last = [play for play in self.schedule.body if play.channel in device.ancillas][-1]
        self.play = last.model_copy(update={"start_ns": 0.0})
        self.levels = {device.links(last.channel)[0].mode: 14, last.channel: 3}
        self.model = Model(self.schedule, self.levels)
        self.edges, self.samples = self.model.samples(self.play)
        self.up = self.model.raising(last.channel)
        turning = self.model.turning(last)
        self.static = self.model.static - turning
        phases = np.exp(-1j * turning.diag() * self.edges[-1])
        self.back = np.outer(phases, phases.conj())
        self.start = qt.tensor(qt.coherent(14, 1.5), qt.basis(3, 0)).proj()

    def ours(self):
        system, start = System(self.schedule.device, self.levels, noise=True), self.start.full()
        piece = driven_spans(self.schedule, system, [self.play])[0]

        def run():
            memo.forget()  # The propagators count, too.
            drive, twist = canonical(self.schedule, system, piece)
            states, matrix, _ = channels.forward(drive, twist, np.arange(len(start)), start, 0.0)
            return matrix[np.ix_(*[np.argsort(states)] * 2)]

        return run

    def held(self):
        """Our QuTiP engine: exact steps of the sparse Liouvillian, which is built beforehand."""
        drives, stop_ns = drives_of(self.schedule, [self.play]), self.edges[-1]
        evolution = Evolution(self.schedule.device, self.levels, drives, stop_ns, noise=True)
        start = self.start.full().reshape(14, 3, 14, 3).swapaxes(1, 2).reshape(14**2, 3**2, 1)
        return lambda: evolution.apply(start).reshape(14, 14, 3, 3).swapaxes(1, 2).reshape(42, 42)

    def qutip(self, tolerance):
        solve = self.model.solver([self.play], 0.0, self.edges[-1], tolerance)
        return lambda: solve(self.start).full()

    def dynamiqs(self, tolerance):
        """Sparse diagonals, single precision and Dopri8 were the fastest at this accuracy."""

        def sparse(operator):
            return dq.asqarray(operator.full(), dims=(14, 3), layout=dq.dia)

        hamiltonian = sparse(self.static) + dq.pwc(self.edges, self.samples, sparse(self.up))
        hamiltonian += dq.pwc(self.edges, self.samples.conj(), sparse(self.up.dag()))
        jumps = [sparse(jump) for jump in self.model.jumps]
        start = dq.asqarray(self.start.full(), dims=(14, 3))
        method = dq.method.Dopri8(rtol=10 * tolerance, atol=tolerance, max_steps=10**6)

        def run():
            result = dq.mesolve(hamiltonian, jumps, start, self.edges[[0, -1]], method=method)
            return np.asarray(result.final_state.to_jax()) * self.back

        return run


def run(quick):
    dq.set_progress_meter(False)
    job = Job()
    exact = job.qutip(1e-12)()

    def error(matrix):
        return abs(np.linalg.eigvalsh(matrix - exact)).sum() / 2

    def loosest(name, solver):
        compile_seconds = 0.0
        for tolerance in TOLERANCES[-2:] if quick else TOLERANCES:
            timing = timed(name, solver(tolerance), 1, error)
            timing.compile_seconds = compile_seconds = max(compile_seconds, timing.compile_seconds)
            if timing.error <= ACCURACY:
                break
        timing.seconds = timed(name, solver(tolerance), 1 if quick else 7).seconds
        return timing

    sides = ("Fockstack", job.ours(), 200), ("QuTiP operators, exact steps", job.held(), 2)
    with single_threaded_blas():
        ours, held = in_turns(sides, 1 if quick else 9, error)
    peers = [loosest("QuTiP mesolve", job.qutip), loosest("dynamiqs", job.dynamiqs), held]
    agrees = all(timing.error <= ACCURACY for timing in (ours, *peers))
    note = f"{len(job.samples)} steps; errors are trace distances from QuTiP at atol 1e-12"
    return [Row("Master equation of a SNAP pulse", ours, peers, 200, agrees, note)]
