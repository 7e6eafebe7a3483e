"""A user's own state or gate as a schedule."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.targets import SynthesisTarget, read_target
from fockstack.compiler.ir.circuit import Circuit, Gate, Pass, Phase, Prepare, Qudit, Unitary
from fockstack.compiler.passes.native import NativePass
from fockstack.compiler.pipeline import Pipeline
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device


@checks_options
def synthesize(
    target: str | PathLike | ArrayLike,
    *,
    levels: int | None = None,
    device: str | PathLike | Device = "grid",
    modes: Sequence[str] | None = None,
    mixer_gates: str = "auto",
    entangler: str = "auto",
    tolerance: float = 1e-4,
    readout: str = "auto",
    passes: Sequence[Pass] = (),
    native_passes: Sequence[NativePass] = (),
    seed: int = 0,
) -> Compilation:
    """Compile a unitary, or a state made from vacuum, on one or two modes.

    A warning names any phases that are left on a mode afterwards.

    Args:
        target: An array, a QuTiP object, a .npy file, or a name: `fourier`, `shift`, `clock`,
            `mixer:BETA`, `csum`, `cz`, `uniform`, `fock:N` or `bell`.
        levels: The number of levels of each qudit.
        device: A built-in device's name, a device file or a Device.
        modes: The mode or the two modes to use; by default the best.
        mixer_gates: How one-qudit gates are made, or `auto` for the way of least error.
        entangler: How two-qudit gates are made, or `auto` for the way of least error.
        tolerance: The infidelity allowed of the ideal native gates.
        readout: `parity`, `sideband` or `selective`, or `auto` for the scheme of least error.
        passes: Your own functions from Circuit to Circuit. The wires are the modes.
        native_passes: Your own functions from a block to its native gates.
        seed: The seed of every random choice.

    Returns:
        The schedule, with its gate counts and estimated fidelity.

    Raises:
        InputError: The target is not a state or a unitary, or an option is wrong.
        CompileError: The device cannot make it.

    Example:
        >>> fockstack.synthesize("clock", levels=4).gate_counts["snap"]
        1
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
    pipeline = Pipeline(
        selector, wanted.sizes[0], passes, native_passes, tolerance, seed, readout=readout
    )
    chosen = chosen or pipeline.survey.best_place(len(wanted.sizes))
    front = {"target": _circuit(wanted, chosen)}
    compilation = pipeline.compile(front, {"target": wanted.label}, placed=True)
    notable = max(10 * tolerance, 1e-3)
    if (error := compilation.error_budget["coherent"]) > notable:
        warn(f"the pulses miss the target by {error:.2g} without noise, beyond the tolerance")
    records = compilation.schedule.gates
    for mode, frame in {
        m: f for g in records for m, f in zip(g.modes, g.frames, strict=True)
    }.items():
        if np.var(frame) > notable:
            warn(
                f"the gate leaves the phases {np.round(frame, 4).tolist()} on the levels of "
                f"{mode}: later pulses must allow for them (gates[0].frames in the schedule)"
            )
    return compilation


def _check_modes(modes: tuple[str, ...], device: Device) -> None:
    for mode in modes:
        if mode not in device.modes:
            raise InputError(f"{device.name} has no mode {mode!r}{suggestion(mode, device.modes)}")
    if len(set(modes)) < len(modes):
        raise InputError(f"modes is {list(modes)}, but they must differ")


def _circuit(target: SynthesisTarget, modes: tuple[str, ...]) -> Circuit:
    label, columns, sizes = target
    gate: Gate = Unitary(modes, columns, label)
    if columns.shape[1] == 1:
        gate = Prepare(modes, columns.reshape(sizes), label)
    elif len(modes) == 2 and np.allclose(abs(columns), np.eye(len(columns)), rtol=0, atol=1e-9):
        gate = Phase(modes, np.angle(np.diagonal(columns)).reshape(sizes), label)
    qudits = (Qudit(m, m, tuple(range(size))) for m, size in zip(modes, sizes, strict=True))
    return Circuit(tuple(qudits), (gate,), measured=False)
