"""What the operations of a sequence's step would do to a ket, if they were ideal."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import expm

from fockstack.common.arrays import Array
from fockstack.compiler.ir import native
from fockstack.compiler.ir.conditional_gates import ecd, rotation
from fockstack.devices.hamiltonian import energies
from fockstack.devices.model import Device
from fockstack.pulses.steps import Operation, StepRecord


def ideal_state(device: Device, levels: Mapping[str, int], step: StepRecord, ket: Array) -> Array:
    """`ket` has an axis for each of `levels`. Around the operations, the always-on terms act."""
    always_on, time_ns = energies(device, levels), step.start_ns
    for operation in sorted(step.operations, key=lambda op: op.start_ns + op.stop_ns):
        middle_ns = (operation.start_ns + operation.stop_ns) / 2
        axes = [list(levels).index(name) for name in operation.elements]
        own = {name: levels[name] for name in operation.elements}
        front = np.moveaxis(
            ket * np.exp(-1j * always_on * (middle_ns - time_ns)), axes, range(len(own))
        )
        # The operation stands for the terms among its own elements, so their time is given back.
        back = np.exp(0.5j * energies(device, own) * (operation.stop_ns - operation.start_ns))
        columns = back.reshape(-1, 1) * front.reshape(back.size, -1)
        moved = back.reshape(-1, 1) * _applied(device, operation, tuple(own.values()), columns)
        ket, time_ns = np.moveaxis(moved.reshape(front.shape), range(len(own)), axes), middle_ns
    return np.asarray(ket * np.exp(-1j * always_on * (step.stop_ns - time_ns)))


def _applied(device: Device, operation: Operation, shape: tuple[int, ...], kets: Array) -> Array:
    """The operation on columns whose rows count through `shape`."""
    values, tensor = operation.values, kets.reshape(*shape, -1).copy()
    match operation.kind:
        case "displacement":
            tensor = native.displacement(complex(*values[:2]), shape[0]) @ kets
        case "beamsplitter":
            hop = np.exp(1j * values[1]) * np.kron(
                native.lowering(shape[0]).T, native.lowering(shape[1])
            )
            tensor = expm(-0.5j * values[0] * (hop + hop.conj().T)) @ kets
        case "rotation":
            pair: tuple[Any, ...] = (slice(int(values[2]), int(values[2]) + 2), *operation.levels)
            tensor[pair] = np.tensordot(rotation(*values[:2]), tensor[pair], 1)
        case "parity":
            tensor[:2, 1::2] = tensor[1::-1, 1::2].copy()
        case "ecd":
            turns = (value * np.arange(size) for value, size in zip(values[2:], shape, strict=True))
            ancilla, *modes = turns
            tensor *= np.exp(1j * reduce(np.add.outer, modes))[..., None]
            moved = ecd(complex(*values[:2]), shape[1]) @ tensor[:2].reshape(2 * shape[1], -1)
            tensor[:2] = moved.reshape(tensor[:2].shape)
            tensor = (tensor.T * np.exp(1j * ancilla)).T
        case "sideband":
            _turn_rungs(device, operation, tensor)
        case "phases":
            lowest = tuple(map(slice, operation.levels))
            tensor[lowest] *= np.exp(1j * np.reshape(values, operation.levels))[..., None]
        case "matrix":
            real, imag = np.reshape(values, (2, *operation.levels, *operation.levels_in))
            moved = np.tensordot(
                real + 1j * imag, tensor[tuple(map(slice, operation.levels_in))], len(shape)
            )
            tensor[:] = 0
            tensor[tuple(map(slice, operation.levels))] = moved
    return tensor.reshape(kets.shape)


def _turn_rungs(device: Device, operation: Operation, tensor: Array) -> None:
    """A square pulse on each rung, which is on resonance for the one that the operation names."""
    angle, phase, duration_ns = operation.values[:3]
    ladder = energies(device, dict(zip(operation.elements, tensor.shape, strict=False)))
    gaps = ladder[2, :-1] - ladder[0, 1:]
    for rung, gap in enumerate(gaps - gaps[operation.levels[0]]):
        coupling = angle * math.sqrt(rung + 1) / 2 * np.exp(1j * phase)
        turn = expm(-1j * np.array([[0, coupling.conjugate()], [coupling, gap * duration_ns]]))
        pair = [0, 2], [rung + 1, rung]
        tensor[pair] = turn @ tensor[pair]
