"""The size of each approximation in the fast engine and the sampler, for the manual's results.

Run `python benchmarks/simulation.py`. It takes about five minutes of CPU time.
"""

import networkx as nx
import numpy as np

from fockstack.compiler.frontends.problem import compile_problem
from fockstack.devices.values import replace_values
from fockstack.simulation.fast import density
from fockstack.simulation.fast import engine as fast
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.reference import engine as qutip_engine
from fockstack.simulation.sampler.sample import sample

SHOTS = 100_000
SNAPS = {"mixer_gates": "snap", "checks": "none"}  # QuTiP takes half an hour for optimal control.
A_TENTH = {"ancillas.*.t1_us": 17, "ancillas.*.t2_us": 5.7, "modes.*.t1_us": 270}


def distance(first, second):
    """Total variation, with leakage as one more outcome."""
    return (abs(first - second).sum() + abs(first.sum() - second.sum())) / 2


def exact(schedule, **options):
    return fast.populations(schedule, {v.mode: 3 for v in schedule.variables}, **options)


def by_qutip(schedule, noise):
    levels = levels_kept(schedule, 14)
    held = [list(levels).index(variable.mode) for variable in schedule.variables]
    whole = qutip_engine.populations(schedule, levels, noise)
    return np.einsum(whole, range(len(levels)), held)[:3, :3]


def sampled(name, schedule, expected):
    samples, rng = sample(schedule, SHOTS), np.random.default_rng(0)
    found = np.zeros_like(expected)
    np.add.at(found, tuple(samples.fock[(samples.fock < 3).all(axis=1)].T), 1 / SHOTS)
    draws = rng.multinomial(SHOTS, [*expected.ravel(), 0], size=200)[:, :-1] / SHOTS
    chance = np.mean([distance(draw, expected.ravel()) for draw in draws])
    misread = (samples.levels != np.where(samples.fock < 3, samples.fock, -1)).mean()
    print(
        f"{name}, sampler: {distance(found, expected):.4f} (shot noise {chance:.4f}); "
        f"{samples.jumps:.2f} jumps a shot, {misread:.1%} of qutrits misread"
    )


def main():
    edge, triangle = (compile_problem(nx.complete_graph(n), 3, **SNAPS).schedule for n in (2, 3))
    apart = distance(exact(edge, noise=False).probabilities, by_qutip(edge, noise=False))
    print(f"edge without noise, fast engine from QuTiP: {apart:.0e}")
    for name, changes in (("grid", {}), ("a tenth", A_TENTH)):
        one, three = (
            s.model_copy(update={"device": replace_values(s.device, changes)})
            for s in (edge, triangle)
        )
        found, expected = exact(one, cutoff=14), by_qutip(one, noise=True)
        print(
            f"{name}, edge, fast engine from QuTiP: {distance(found.probabilities, expected):.0e}"
        )
        wider = distance(found.probabilities, exact(one, cutoff=24).probabilities)
        print(f"{name}, edge, 14 levels from 24: {wider:.0e}, with {found.truncation:.0e} on top")
        floor, density.FLOOR = density.FLOOR, 1e-10
        finer, density.FLOOR = exact(one, cutoff=14).probabilities, floor
        print(f"{name}, edge, dropped states: {distance(found.probabilities, finer):.0e}")
        sampled(f"{name}, edge", one, expected)
        whole = exact(three)
        print(f"{name}, triangle, {whole.method}: standard error {whole.standard_error:.0e}")
        sampled(f"{name}, triangle", three, whole.probabilities)


if __name__ == "__main__":
    main()
