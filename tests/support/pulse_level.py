"""Compiled schedules beside QAOA that is worked out here, from its definition."""

import itertools

import networkx as nx
import numpy as np
from reference import total_variation
from scipy.linalg import expm

from fockstack.simulation.simulate import simulate

EDGE = nx.path_graph(2)


def mixer(d, beta):
    shift = np.roll(np.eye(d), 1, axis=0)
    return expm(-1j * beta * (shift + shift.T))


def qaoa(graph, k, gammas, betas, one_qudit=mixer):
    """Probabilities keyed as `simulate` keys them."""
    nodes = list(graph)
    colourings = list(itertools.product(range(k), repeat=len(nodes)))
    edges = [
        (nodes.index(a), nodes.index(b), w) for a, b, w in graph.edges(data="weight", default=1)
    ]
    cut = np.array([sum(w for a, b, w in edges if x[a] != x[b]) for x in colourings])
    state = np.full(len(cut), len(cut) ** -0.5, dtype=complex)
    for gamma, beta in zip(gammas, betas, strict=True):
        whole = np.eye(1)
        for _ in nodes:
            whole = np.kron(whole, one_qudit(k, beta))
        state = whole @ (np.exp(-1j * gamma * cut) * state)
    return {",".join(map(str, x)): abs(a) ** 2 for x, a in zip(colourings, state, strict=True)}


def distance_from_qaoa(schedule, graph, k, one_qudit=mixer):
    """Total variation between the noiseless pulses and ideal QAOA at the schedule's angles."""
    ideal = qaoa(graph, k, schedule.info["gamma"], schedule.info["beta"], one_qudit)
    return total_variation(simulate(schedule, noise=False).probabilities, ideal)
