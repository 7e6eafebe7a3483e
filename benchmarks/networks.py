"""The sampler's tensor networks: python benchmarks/networks.py TABLE.

TABLE is agreement or reach. After it may come the shots, or the numbers of nodes.
"""

import resource
import sys
import time
import warnings
from unittest.mock import patch

import networkx as nx
import numpy as np
from scipy.stats import chi2_contingency

import fockstack
from fockstack.common.machine import format_bytes
from fockstack.devices.values import replace_values
from fockstack.simulation.model.options import ModelOptions
from fockstack.simulation.sampler import sample as sampling
from fockstack.simulation.sampler.blocks import core_sizes, gate_blocks, in_order
from fockstack.simulation.sampler.cores import BYTES_AN_AMPLITUDE
from fockstack.simulation.sampler.networks import Networks
from fockstack.simulation.sampler.steps import prepare

A_THIRD = {"ancillas.*.t1_us": 170 / 3, "ancillas.*.t2_us": 19, "modes.*.t1_us": 900}


def cubic(nodes):
    graph = nx.random_regular_graph(3, nodes, seed=1)
    place = {node: index for index, node in enumerate(graph)}
    return fockstack.compile_problem(graph, 3), [(place[a], place[b]) for a, b in graph.edges]


def cuts(levels, edges):
    return sum(levels[:, a] != levels[:, b] for a, b in edges)


def mean(values):
    return f"{values.mean():.3f} ± {values.std() / len(values) ** 0.5:.3f}"


def as_networks(schedule, system, gates):
    blocks = in_order(system, gates)
    return Networks(prepare(schedule, system, blocks), blocks, "Sampling", 10**9)


def agreement(shots=5000):
    """Networks beside cores on six nodes, by the outcomes of all six, with level 3 for any leak."""
    compilation, edges = cubic(6)
    for name, changes in ("grid", {}), ("a third", A_THIRD):
        device = replace_values(compilation.schedule.device, changes)
        schedule = compilation.schedule.model_copy(update={"device": device})
        cores = fockstack.sample(schedule, 8 * shots, 1, threads=1)
        with patch.object(sampling, "gate_by_gate", as_networks):
            networks = fockstack.sample(schedule, shots, 2, threads=1)
        keys = [own.fock.clip(0, 3) @ 4 ** np.arange(6) for own in (cores, networks)]
        counts = np.array([np.bincount(own, minlength=4**6) for own in keys])
        common = counts.sum(axis=0) >= 45  # So that five of the networks' shots are expected.
        test = chi2_contingency(np.column_stack([counts[:, common], counts[:, ~common].sum(1)]))
        print(f"{name}: χ² {test.statistic:.0f} for {test.dof} degrees, p = {test.pvalue:.2f}")
        for label, own in ("cores", cores), ("networks", networks):
            print(
                f"  {label}: cut {mean(cuts(own.fock, edges))}, leaked "
                f"{mean((own.fock > 2).sum(axis=1))}, {own.jumps:.3f} jumps, "
                f"{own.projections:.3f} projections, adds {own.reordering_error:.1e}",
                flush=True,
            )


def reach(*sizes, shots=100):
    for nodes in sizes or (20, 30, 40, 50, 60, 70):
        compilation, edges = cubic(nodes)
        system = ModelOptions().system(compilation.schedule, 14)
        blocks = in_order(system, gate_blocks(compilation.schedule, system))
        in_cores = format_bytes(BYTES_AN_AMPLITUDE * max(core_sizes(system, blocks)))
        began = time.process_time()
        noisy = fockstack.sample(compilation, shots, threads=1)
        seconds = time.process_time() - began
        peak = format_bytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1000)
        clean = fockstack.sample(compilation, shots, noise=False, threads=1)
        row = nodes, in_cores, f"{seconds:.1f} s", peak, f"{noisy.jumps:.1f}"
        row += f"{noisy.reordering_error:.4f}", mean(cuts(clean.fock, edges))
        print("|", " | ".join(map(str, row)), f"| {compilation.ideal_mean:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    tables = {table.__name__: table for table in (agreement, reach)}
    if len(sys.argv) < 2 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    tables[sys.argv[1]](*map(int, sys.argv[2:]))
