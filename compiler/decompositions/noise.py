"""Infidelity from noise, to first order: a jump L costs ⟨L†L⟩ − |⟨L⟩|² for each unit of time."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import Rough, Setting
from fockstack.devices.hamiltonian import jump_elements, rates
from fockstack.devices.model import Device
from fockstack.pulses.selective import lines_of, require_few_lines, shortest_ns

_TYPICAL_EXCITATION = np.array([0.65, 0.35])
_TYPICAL_STRETCH = 1.15


def error_rate(
    device: Device, element: str, populations: Array, amplitude: Array | complex = 0
) -> Array:
    """In 1/ns, for populations along the last axis and ⟨a⟩ = `amplitude`."""
    levels, (loss, heating, _) = populations.shape[-1], rates(device, element)
    down, up, phase = (elements[:levels] for elements in jump_elements(device, element, levels + 1))
    jumps = populations @ (down**2 + up**2) - (loss + heating) * np.abs(amplitude) ** 2
    return np.asarray(jumps + populations @ phase**2 - (populations @ phase) ** 2)


def idle_rate(device: Device, mode: str, levels: int) -> float:
    """Of a qudit at rest with its levels equally filled. Each heating of an ancilla dephases it."""
    heating = sum(rates(device, link.ancilla).heating for link in device.links(mode))
    return float(error_rate(device, mode, np.full(levels, 1 / levels))) + heating


def rough_wait(setting: Setting, modes: tuple[str, ...], duration_ns: float) -> Rough:
    """The modes and their spectators at rest."""
    held = {mode: setting.occupied[mode] for mode in modes} | setting.spectators(modes)
    rate = sum(idle_rate(setting.device, mode, levels) for mode, levels in held.items())
    return Rough(rate * duration_ns, duration_ns)


def rough_snap(setting: Setting, levels: dict[str, int]) -> Rough:
    """The ancilla's error in one SNAP on these levels of its modes, spectators included."""
    modes = tuple(levels)
    ancilla = setting.ancilla(modes[0])
    linked = {link.mode for link in setting.device.links(ancilla)}
    held = {m: n for m, n in (levels | setting.spectators(modes)).items() if m in linked}
    require_few_lines(ancilla, held)
    lines = lines_of(setting.device, ancilla, tuple(held), np.ones(tuple(held.values())))
    duration_ns = shortest_ns(setting.device, ancilla, lines)
    duration_ns *= _TYPICAL_STRETCH if len(held) > 1 else 1
    return Rough(
        duration_ns * float(error_rate(setting.device, ancilla, _TYPICAL_EXCITATION)), duration_ns
    )
