"""The scheduling passes: start times for the blocks, and the damping delay after them."""

import math
from dataclasses import replace

from fockstack.common.errors import InputError
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Prepare


def schedule(circuit: NativeCircuit) -> NativeCircuit:
    """Run blocks in parallel and as early as possible, but preparations late: vacuum cannot decay.

    A preparation that waits for nothing is timed back from its end, so its length moves no block
    relative to any other.
    """
    blocks, starts = circuit.blocks, []
    resources = [block.resources for block in blocks]
    free: dict[str, float] = {}
    for block, needed in zip(blocks, resources, strict=True):
        opening = -block.busy_ns if isinstance(block.gate, Prepare) else 0
        starts.append(max((free[name] for name in needed if name in free), default=opening))
        free |= dict.fromkeys(needed, starts[-1] + block.busy_ns)
    wanted: dict[str, float] = {}
    for index in reversed(range(len(blocks))):
        later = [wanted[name] for name in resources[index] if name in wanted]
        if later and isinstance(blocks[index].gate, Prepare):
            starts[index] = min(later) - blocks[index].busy_ns
        wanted |= dict.fromkeys(resources[index], starts[index])
    origin = min(starts, default=0)
    timed = (replace(b, start_ns=start - origin) for b, start in zip(blocks, starts, strict=True))
    return replace(circuit, blocks=tuple(timed))


def add_damping(circuit: NativeCircuit, loss: float) -> NativeCircuit:
    """Wait until each photon is lost with probability `loss`, at the qudits' mean decay rate."""
    check_loss(loss)
    device = circuit.device
    rates = [1e-3 / device.modes[qudit.wire].t1_us for qudit in circuit.qudits]
    delay_ns = -math.log1p(-loss) * len(rates) / sum(rates)
    step_ns = device.timing.step_ns
    return replace(circuit, delay_ns=step_ns * round(delay_ns / step_ns))


def check_loss(loss: float) -> None:
    if not 0 <= loss < 1:
        raise InputError(f"loss is {loss}, but must be at least 0 and below 1")
