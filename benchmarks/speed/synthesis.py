"""Haar unitaries as SNAPs and displacements, with guard levels and no cache.

All sides get d + 1 SNAPs on the same levels, and draw new starts until one reaches the accuracy.
A peer that has not by its time limit is counted at that limit, so the ratio is then a lower bound.
"""

import itertools
import multiprocessing
import os
import statistics
import time

import numpy as np
from measure import Row, Timing, once
from scipy.optimize import minimize
from scipy.stats import unitary_group

from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.ir.native import displacement, displacement_basis, snap
from fockstack.compiler.synthesis.snap_displacement import synthesize_snaps

ACCURACY = 1e-4
TARGETS = {4: 7, 8: 3}
LIMIT_SECONDS = {4: 4, 8: 25}


class Ansatz:
    """Real displacements between phases: a rotation of phase space, and inside a SNAP as well."""

    def __init__(self, d):
        self.d, self.snaps, self.addressed = d, d + 1, max(8, d + 4 + d // 3)
        self.levels = self.addressed + 5 + d // 3

    def starts(self, seed):
        rng, turns = np.random.default_rng(seed), self.snaps * (self.addressed + 1) + 2
        while True:
            yield (
                np.append(rng.uniform(-1, 1, self.snaps + 1) / 4, rng.uniform(-1, 1, turns)) * np.pi
            )


def jax_solver(ansatz):
    """The whole cost and gradient in one compiled call. SciPy's L-BFGS-B outran Optax's, and single
    precision stalls above 1e-4.
    """
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    d, count, n = ansatz.d, ansatz.snaps, np.arange(ansatz.levels)
    values, vectors = displacement_basis(ansatz.levels)

    @jax.jit
    @jax.value_and_grad
    def cost(x, target):
        alphas, turns, snaps = jnp.split(x, [count + 1, 2 * count + 3])
        angles = (turns[:, None] * n).at[1:-1, : ansatz.addressed].add(snaps.reshape(count, -1))
        phases, shifts = jnp.exp(1j * angles)[..., None], jnp.exp(1j * alphas[:, None] * values)
        state = phases[0] * jnp.eye(ansatz.levels, d)
        for phase, shift in zip(phases[1:], shifts[..., None], strict=True):
            state = phase * (vectors @ (shift * (vectors.conj().T @ state)))
        return 1 - abs(jnp.vdot(target, state[:d])) ** 2 / d**2

    def solve(target, start):
        history = []

        def watch(intermediate_result):
            history.append(error := intermediate_result.fun)
            if error <= ACCURACY or (len(history) > 200 and error > 0.9 * history[-200]):
                raise StopIteration

        def evaluate(x):
            value, gradient = cost(x, target)
            return float(value), np.asarray(gradient)

        options = {"maxcor": 30, "maxiter": 10**5, "maxfun": 10**5, "ftol": 0, "gtol": 0}
        return minimize(
            evaluate, start, jac=True, method="L-BFGS-B", callback=watch, options=options
        ).fun

    cost(next(ansatz.starts(0)), np.eye(d, dtype=complex))
    return solve


def bqskit_solver(ansatz):
    """Gates of our own with analytic gradients, and the qudit's columns as the target. Ceres at its
    default tolerances outran looser and tighter ones, and L-BFGS.
    """
    from bqskit.ir import Circuit, Gate
    from bqskit.ir.opt.cost.functions import HilbertSchmidtResidualsGenerator
    from bqskit.ir.opt.minimizers import CeresMinimizer
    from bqskit.qis import StateSystem, StateVector, UnitaryMatrix
    from bqskit.qis.unitary import DifferentiableUnitary

    d, levels = ansatz.d, ansatz.levels

    class Phases(Gate, DifferentiableUnitary):
        """basis · exp(i·Σ x·generators) · basis†."""

        def __init__(self, generators, basis):
            self._num_qudits, self._radixes, self._num_params = 1, (levels,), len(generators)
            self.generators, self.basis = generators, basis

        def _matrix(self, diagonal):
            return self.basis * diagonal[..., None, :] @ self.basis.conj().T

        def get_unitary(self, params=()):
            return UnitaryMatrix(
                self._matrix(np.exp(1j * (params @ self.generators))), (levels,), False
            )

        def get_grad(self, params=()):
            return self._matrix(1j * self.generators * np.exp(1j * (params @ self.generators)))

    values, vectors = displacement_basis(levels)
    number, each = np.arange(levels)[None], np.eye(levels)
    turn, shift = Phases(number, each), Phases(values[None], vectors)
    inner = Phases(np.vstack([number, each[: ansatz.addressed]]), each)
    circuit = Circuit(1, [levels])
    for gate in [turn, shift, *[inner, shift] * ansatz.snaps, turn]:
        circuit.append_gate(gate, [0])
    is_alpha = np.concatenate([[op.gate is shift] * op.num_params for op in circuit])

    def solve(target, start):
        wanted = np.eye(levels, d) @ target
        system = {
            StateVector(each[n], [levels]): StateVector(wanted[:, n], [levels]) for n in range(d)
        }
        x = np.empty_like(start)
        x[is_alpha], x[~is_alpha] = np.split(start, [ansatz.snaps + 1])
        cost = HilbertSchmidtResidualsGenerator().gen_cost(circuit, StateSystem(system))
        found = circuit.get_unitary(CeresMinimizer().minimize(cost, x)).numpy
        return 1 - abs(np.vdot(target, found[:d, :d])) ** 2 / d**2

    return solve


def _work(make_solver, d, seeds, pipe):
    ansatz = Ansatz(d)
    seconds, solve = once(make_solver, ansatz)
    pipe.send(seconds)
    with single_threaded_blas():
        for seed in seeds:
            target, began = unitary_group.rvs(d, random_state=seed), time.perf_counter()
            errors = (solve(target, start) for start in ansatz.starts(seed))
            error = next(error for error in errors if error <= ACCURACY)
            pipe.send((time.perf_counter() - began, error))


def peer(name, make_solver, d, seeds):
    """In a process of its own, which is ended at the time limit. Stops once the median is known."""
    context, seeds, limit = multiprocessing.get_context("spawn"), list(seeds), LIMIT_SECONDS[d]
    finished, missed, total = [], 0, len(seeds)
    while seeds and 2 * missed <= total:
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(make_solver, d, seeds, theirs))
        process.start()
        theirs.close()
        compile_seconds = ours.recv()
        while seeds:
            seeds = seeds[1:]
            if not ours.poll(limit):
                missed += 1
                break
            finished.append(ours.recv())
        process.kill()
        process.join()
    median = statistics.median([s for s, _ in finished] + [limit] * (total - len(finished)))
    name += f", stopped at {limit} s" if median >= limit else ""
    return Timing(name, median, compile_seconds, max((e for _, e in finished), default=None))


def ours(d, seeds):
    def solve(seed):
        target = unitary_group.rvs(d, random_state=seed)
        tries = (synthesize_snaps(target, snaps=d + 1, seed=n) for n in itertools.count())
        return target, next(found for found in tries if found.infidelity <= ACCURACY)

    def replayed(target, found, levels=60):
        state = displacement(found.alphas[0], levels)[:, :d]
        for phases, alpha in zip(found.phases, found.alphas[1:], strict=True):
            state = displacement(alpha, levels) @ snap(phases, levels) @ state
        return 1 - abs(np.vdot(target, state[:d])) ** 2 / d**2

    first, _ = once(solve, seeds[0])
    runs = [once(solve, seed) for seed in seeds]
    median, error = statistics.median(s for s, _ in runs), max(replayed(*r) for _, r in runs)
    return Timing("Fockstack", median, max(first - runs[0][0], 0), error)


def run(quick):
    os.environ["FOCKSTACK_CACHE"] = "off"
    rows = []
    for d, count in ({4: 1} if quick else TARGETS).items():
        seeds = range(count)
        own = ours(d, seeds)
        peers = [peer("JAX L-BFGS", jax_solver, d, seeds), peer("BQSKit", bqskit_solver, d, seeds)]
        note = f"{count} unitaries, {d + 1} SNAPs, {Ansatz(d).levels} Fock levels"
        note += "; errors are the worst infidelities"
        rows.append(Row(f"Synthesis, d = {d}", own, peers, 30, own.error <= 1.01 * ACCURACY, note))
    return rows
