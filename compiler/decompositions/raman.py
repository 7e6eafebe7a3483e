"""Beamsplitters between two modes of one ancilla, from their sidebands detuned alike.

A photon passes from one mode to the other through f, which is hardly populated (virtual Raman).
"""

import math

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.compiler.decompositions import beamsplitter, csum
from fockstack.compiler.decompositions.base import PairDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.sideband import lower_phases
from fockstack.compiler.decompositions.sideband_plan import raman_control, sideband_control
from fockstack.compiler.decompositions.sideband_playback import SidebandPlayback
from fockstack.compiler.decompositions.sideband_rough import pair_pulses, rough_pair
from fockstack.compiler.ir.sideband_gates import RamanBeamsplitter
from fockstack.compiler.synthesis.beamsplitter_snap import interaction
from fockstack.devices.model import Device
from fockstack.pulses.sideband import raman_pulse

_BEAMSPLITTERS = 5
"""As in the qutrit CSUM that Kim et al., arXiv:2506.03286, propose."""
_BESIDE_SIDEBANDS = 2.3
"""The error of such a gate, as a multiple of that of one from sidebands alone."""


def joins(device: Device, modes: tuple[str, ...]) -> bool:
    """Whether two modes have sidebands with one ancilla, and no coupler that would do better."""
    ancillas = {device.links(mode)[0].ancilla if device.links(mode) else "" for mode in modes}
    served = all(device.sideband_between(q, mode) for q in ancillas for mode in modes)
    return served and len(ancillas) == 1 and device.coupler_between(*modes) is None


def swaps(device: Device, modes: tuple[str, ...]) -> bool:
    """Whether they can swap so. A third mode of that ancilla would shift the tones."""
    return joins(device, modes) and len(device.links(device.links(modes[0])[0].ancilla)) == 2


def swap(setting: Setting, modes: tuple[str, ...]) -> Realisation:
    """By the coupler if there is one."""
    if not swaps(setting.device, modes):
        return beamsplitter.swap(setting, modes)
    first, second = (setting.occupied.get(mode, 1) for mode in modes)
    inputs, top = np.eye(first * second).reshape(first, second, -1), first + second - 2
    fragment = raman_pulse(setting.device, modes, math.pi, top)
    play = SidebandPlayback(setting, dict.fromkeys(modes, top + 1), inputs, fragment, top)
    return play.realisation([RamanBeamsplitter(modes, math.pi)], inputs.swapaxes(0, 1), None)


def _lower(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    """Five beamsplitters, with a phase gate from sidebands on each qudit between them."""
    if not joins(setting.device, modes):
        return beamsplitter.DECOMPOSITION.lower(setting, modes, phases)
    device = setting.device
    own = (sideband_control(device, mode, axis) for axis, mode in enumerate(modes))
    controls = (*own, raman_control(device, modes))
    each = math.ceil(pair_pulses(setting, modes, phases.shape).affordable() / 10)
    layouts = tuple(
        (2, *((0,) * count + (1,) * count + (2,)) * (_BEAMSPLITTERS - 1))
        for count in (each, each + 1, 2 * each)
    )
    return lower_phases(setting, modes, phases, controls, layouts)


def _rough(setting: Setting, modes: tuple[str, ...]) -> Rough:
    if not joins(setting.device, modes):
        return beamsplitter.DECOMPOSITION.rough(setting, modes)
    error, duration_ns = rough_pair(setting, modes, None)
    return Rough(_BESIDE_SIDEBANDS * error, _BESIDE_SIDEBANDS * duration_ns)


def _lower_by_csum(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    """A controlled phase is one CSUM between Fourier gates, so it is made as that CSUM's core."""
    table = interaction(phases)
    bilinear = table[1, 1] * np.indices(table.shape).prod(axis=0)
    if joins(setting.device, modes) and abs(wrapped(table - bilinear)).max() < 1e-9:
        return _lower(setting, modes, phases)
    return csum.DECOMPOSITION.lower(setting, modes, phases)


BEAMSPLITTER = PairDecomposition(_rough, _lower)
CSUM = csum.DECOMPOSITION._replace(lower=_lower_by_csum)
