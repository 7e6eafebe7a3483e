"""Haar unitaries as SNAPs and displacements, with guard levels and no cache.

All sides get d + 1 SNAPs on the same levels, and draw new starts until one reaches the accuracy.
The best peer is our own search, with the same starts, on residuals and a Jacobian from JAX.
A peer that has not by its time limit is counted at that limit, so the ratio is then a lower bound.
"""

import itertools
import multiprocessing
import statistics
import time
from functools import partial

import numpy as np
from measure import Row, Timing, once
from scipy.optimize import minimize
from scipy.stats import unitary_group

from fockstack.common.least_squares import NormalEquations, minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.small_matrices import normal_memory
from fockstack.compiler.ir.native import displacement, displacement_basis, snap
from fockstack.compiler.synthesis.snap_displacement import SnapAnsatz, best_of_starts
from fockstack.compiler.synthesis.snap_kernel import rotation_planes

ACCURACY = 1e-4
TARGETS = {4: (20, 10), 8: (50, 100)}
"""For each d, how many unitaries are made, and the ratio that is aimed at."""
LIMIT_SECONDS = 4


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


def searched(ansatz, residuals, target):
    """Our search from seed after seed, until a sequence is accurate."""
    tries = (best_of_starts(ansatz, residuals, target, ACCURACY, n) for n in itertools.count())
    return next(found for found in tries if found.infidelity <= ACCURACY)


def jax_residuals(d):
    """Forward-mode derivatives in one compiled call, in single precision as ours are."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    ansatz = SnapAnsatz.of(d, d + 1, False)
    (rates, bases), levels, count = (
        rotation_planes(ansatz.levels),
        ansatz.levels,
        len(ansatz.is_alpha),
    )
    basis = np.zeros((levels, levels))
    basis[::2, ::2], basis[1::2, 1::2] = bases[0], bases[1, : levels // 2, : levels // 2]
    # Rows 2j and 2j + 1 turn into each other, so one permutation serves for the sines.
    partner = np.minimum(np.arange(levels) ^ 1, levels - 1)
    rates = np.outer(rates, [-1, 1]).ravel()[:levels]

    def residuals(x, target):
        n, planes = jnp.arange(levels, dtype=x.dtype), basis.astype(x.dtype)
        state = jnp.eye(levels, 2 * d, dtype=x.dtype).at[:, d:].set(0)
        snaps, turns, alphas, final = ansatz.split(x)
        phases = [0, *(jnp.pad(own, (0, levels - len(own))) for own in snaps), final]
        for turn, own, alpha in zip(turns, phases, [*alphas, None], strict=True):
            angle, times_i = turn * n + own, jnp.hstack([-state[:, d:], state[:, :d]])
            state = jnp.cos(angle)[:, None] * state + jnp.sin(angle)[:, None] * times_i
            if alpha is not None:
                angle, state = (alpha * rates.astype(x.dtype))[:, None], planes @ state
                state = planes.T @ (jnp.cos(angle) * state + jnp.sin(angle) * state[partner])
        return (state - target.astype(x.dtype)).ravel() / d**0.5

    alone = jax.jit(residuals)
    both = jax.jit(lambda x, t: (residuals(x, t), jax.jacfwd(residuals)(x.astype("f"), t)))

    def for_target(target):
        wanted = np.eye(levels, d) @ np.hstack([target.real, target.imag])
        normal = NormalEquations(normal_memory(count))

        def evaluate(x, with_jacobian):
            if not with_jacobian:
                return np.asarray(alone(x, wanted)), normal
            values, jacobian = map(np.asarray, both(x, wanted))
            normal.matrix[:count, :count] = jacobian.T @ jacobian
            normal.matrix[:count, count] = values.astype("f") @ jacobian
            return values, normal

        return evaluate

    return for_target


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
    context, seeds, limit = multiprocessing.get_context("spawn"), list(seeds), LIMIT_SECONDS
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


def replayed(target, found, levels=60):
    state = displacement(found.alphas[0], levels)[:, : len(target)]
    for phases, alpha in zip(found.phases, found.alphas[1:], strict=True):
        state = displacement(alpha, levels) @ snap(phases, levels) @ state
    return 1 - abs(np.vdot(target, state[: len(target)])) ** 2 / len(target) ** 2


def by_our_search(sides, d, seeds):
    """Each side's mean time a target. They take turns, so that they meet the same machine.

    Rounding sends them down different paths, so many targets count.
    """
    ansatz, targets = (
        SnapAnsatz.of(d, d + 1, False),
        [unitary_group.rvs(d, random_state=s) for s in seeds],
    )
    x, first, runs = np.zeros(len(ansatz.is_alpha)), {}, {name: [] for name in sides}
    for name, residuals_for in sides.items():
        first[name] = once(partial(minimise, goal=0, steps=1), residuals_for(targets[0]), x)[0]
    for target, (name, residuals_for) in itertools.product(targets, sides.items()):
        runs[name].append(counted_search(ansatz, residuals_for(target), target))
    timings = []
    for name, own in runs.items():
        seconds, steps, errors = zip(*own, strict=True)
        label = f"{name}, {sum(steps)} steps"
        timings.append(Timing(label, statistics.mean(seconds), first[name], max(errors)))
    return timings


def counted_search(ansatz, residuals, target):
    """Seconds, steps, and the infidelity of what is found."""
    steps = 0

    def counted(x, with_jacobian):
        nonlocal steps
        steps += with_jacobian
        return residuals(x, with_jacobian)

    with single_threaded_blas():
        seconds, found = once(searched, ansatz, counted, target)
    return seconds, steps, replayed(target, found)


def run(quick):
    rows = []
    for d, (count, goal) in ({4: (1, 10)} if quick else TARGETS).items():
        seeds = range(count)
        ours = SnapAnsatz.of(d, d + 1, False).residuals
        own, *peers = by_our_search({"Fockstack": ours, "JAX jacfwd": jax_residuals(d)}, d, seeds)
        if d == 4:  # At d = 8 neither finishes a target in 25 s.
            naive = {"JAX L-BFGS (naive)": jax_solver, "BQSKit (naive)": bqskit_solver}
            peers += [peer(name, solver, d, seeds[:5]) for name, solver in naive.items()]
        note = f"{count} unitaries, {d + 1} SNAPs, {Ansatz(d).levels} Fock levels"
        note += "; errors are the worst infidelities"
        rows.append(
            Row(f"Synthesis, d = {d}", own, peers, goal, own.error <= 1.01 * ACCURACY, note)
        )
    return rows
