"""Which way to hold the shots of a schedule that is taken gate by gate."""

import contextlib
from collections.abc import Sequence

from fockstack.common.machine import require_memory
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.space import System
from fockstack.simulation.sampler.blocks import GateBlock, core_sizes, in_order
from fockstack.simulation.sampler.cores import BYTES_AN_AMPLITUDE, Cores
from fockstack.simulation.sampler.networks import Networks, TooWideError, bytes_without_errors
from fockstack.simulation.sampler.steps import prepare
from fockstack.simulation.sampler.trajectories import REMEDY

LITTLE_WORK = 30_000_000
"""Cores that pass over fewer amplitudes than this in a shot are as quick as a network."""
WIDENING = 30
"""How many times larger a network is expected to be once it has a shot's errors in it."""


def gate_by_gate(
    schedule: Schedule, system: System, gates: Sequence[GateBlock]
) -> Cores | Networks:
    """Networks where cores would be slow and larger. The number of shots plays no part."""
    blocks, work = in_order(system, gates), f"Sampling {len(schedule.variables)} qudits"
    sizes = core_sizes(system, blocks)
    least = in_cores = BYTES_AN_AMPLITUDE * max(sizes)
    if sum(sizes) > LITTLE_WORK and (narrow := bytes_without_errors(blocks, system.cells)):
        least = min(in_cores, WIDENING * narrow)
    require_memory(least, work, REMEDY)
    plan = prepare(schedule, system, blocks)
    if least < in_cores:
        with contextlib.suppress(TooWideError):
            return Networks(plan, blocks, work, in_cores)
        require_memory(in_cores, work, REMEDY)
    return Cores(plan, max(sizes))
