"""A user's own state or gate as a schedule."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import suggestion
from fockstack.compiler.compilation import Compilation, conclude, warn_of_noise
from fockstack.compiler.decompositions import conditional, csum, snap
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.frontends.targets import Target, read_target
from fockstack.compiler.ir import native
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Gate, Phase, Prepare, Qudit, Unitary
from fockstack.compiler.passes.emit import add_readout
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device

# These serve weakly coupled ancillas, where a closing SNAP would take longer than the whole gate.
_CONDITIONAL = ("ecd", "cnod")


def synthesize(
    target: str | PathLike | ArrayLike,
    *,
    levels: int | None = None,
    device: str | PathLike | Device = "grid",
    modes: Sequence[str] | None = None,
    mixer_gates: str = "auto",
    entangler: str = "auto",
    tolerance: float = 1e-4,
    seed: int = 0,
) -> Compilation:
    """Pulses for a unitary, or for a state made from vacuum, on one or two modes.

    `target` is an array, a .npy file or a name such as `fourier`. `tolerance` is the infidelity
    allowed of the ideal gates. A warning names any phases that are left on a mode afterwards.
    """
    limits.check_seed(seed)
    if not 1e-8 <= tolerance <= 0.1:
        raise InputError(f"tolerance is {tolerance}, but must be from 1e-08 to 0.1")
    if mixer_gates == "displacement":
        raise InputError(
            "mixer gates is 'displacement', but that is an ansatz and makes no given gate"
        )
    chosen = (modes,) if isinstance(modes, str) else tuple(modes or ())
    if len(chosen) > 2:
        raise InputError(f"modes is {list(chosen)}, but a target acts on one mode or two")
    wanted = read_target(target, levels, len(chosen) or None)
    selector = Selector(load_device(device, len(wanted.sizes)), entangler, mixer_gates)
    _check_modes(chosen, selector.device)
    chosen = chosen or Survey(selector, wanted.sizes[0]).best_place(len(wanted.sizes))
    sizes = dict(zip(chosen, wanted.sizes, strict=True))
    setting = Setting(
        selector.device, sizes if wanted.columns.shape[1] > 1 else {}, tolerance, seed
    )
    with single_threaded_blas():
        block = _block(wanted, chosen, setting, selector, (mixer_gates, entangler))
        qudits = tuple(Qudit(mode, mode, tuple(range(size))) for mode, size in sizes.items())
        block = replace(block, frames=tuple(block.realisation.frames.values()))
        circuit = add_readout(NativeCircuit(selector.device, qudits, (block,)))
    compilation = conclude({"readout": circuit}, {"target": wanted.label})
    notable = max(10 * tolerance, 1e-3)
    if (error := block.realisation.coherent_error) > notable:
        warn(f"the pulses miss the target by {error:.2g} without noise, beyond the tolerance")
    for mode, frame in block.realisation.frames.items():
        if np.var(frame) > notable:
            warn(
                f"the gate leaves the phases {np.round(frame, 4).tolist()} on the levels of "
                f"{mode}: later pulses must allow for them (gates[0].frames in the schedule)"
            )
    warn_of_noise(compilation)
    return compilation


def _check_modes(modes: tuple[str, ...], device: Device) -> None:
    for mode in modes:
        if mode not in device.modes:
            raise InputError(f"{device.name} has no mode {mode!r}{suggestion(mode, device.modes)}")
    if len(set(modes)) < len(modes):
        raise InputError(f"modes is {list(modes)}, but they must differ")


def _block(
    target: Target,
    modes: tuple[str, ...],
    setting: Setting,
    selector: Selector,
    options: tuple[str, str],
) -> Block:
    label, columns, sizes = target
    filled = replace(setting, occupied=dict(zip(modes, sizes, strict=True)))
    gate: Gate = Unitary(modes, columns, label)
    if columns.shape[1] == 1:
        gate = Prepare(modes, columns[:, 0], label)
    if len(modes) == 1:
        name, _ = selector.choose(filled, modes)
        found = selector.one_qudit(name, setting, modes[0], columns, True)
    elif _equals(columns, native.csum(sizes[0])):
        name, found = "csum", csum.lower_csum(setting, modes, options[1])
    elif _equals(abs(columns), np.eye(len(columns))):
        gate = Phase(modes, np.angle(np.diagonal(columns)).reshape(sizes), label)
        name, _ = selector.choose(filled, modes)
        found = selector.two_qudits(name, setting, modes, gate.phases)
    else:
        name = kind = _conditional_gates(options[0])
        found = conditional.lower_modes(kind, setting, modes, sizes, columns, exact=True)
    if name not in _CONDITIONAL:
        found = snap.without_frames(filled, found)
    return Block(gate, name, setting, found)


def _conditional_gates(mixer_gates: str) -> Literal["ecd", "cnod"]:
    if mixer_gates not in ("auto", *_CONDITIONAL):
        raise CompileError(
            f"mixer gates is {mixer_gates!r}, but only ecd and cnod make a state or gate of two "
            "qudits other than CSUM and the diagonal gates"
        )
    return "cnod" if mixer_gates == "cnod" else "ecd"


def _equals(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-9)
