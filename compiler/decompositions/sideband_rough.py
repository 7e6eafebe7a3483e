"""How many pulses a sideband gate needs, and about what it will cost.

The constants are fitted to searches on the built-in devices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import Rough, Setting
from fockstack.compiler.decompositions.noise import error_rate, rough_wait
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.pulses.linear import ramp
from fockstack.pulses.sideband import sideband_of

_MOST_SPECTATOR_STATES = 128
_MOST_WORK = 3e7
_UNAFFORDABLE = 100.0


class Depth(NamedTuple):
    """So many sidebands, and the size of the search for them."""

    sidebands: int
    work: float

    def affordable(self) -> int:
        if self.work > _MOST_WORK:
            raise CompileError(
                f"this gate needs about {self.sidebands} sidebands, and a search of size "
                f"{self.work:.1e}, but the limit is {_MOST_WORK:.0e}"
            )
        return self.sidebands


def qudit_layers(setting: Setting, mode: str, size: int, columns: int) -> Depth:
    """For so many columns of `size` rows, with parameters to spare."""
    branches = _branches(setting, (mode,))
    crowding = 1.0 if branches == 1 else 3.6 if branches <= 4 else 2.8
    layers = math.ceil(columns * (2 * size + 2 - columns) / 2 * crowding)
    return Depth(layers, 2 * layers**2 * columns * min(branches, 9) * (size + 4) ** 2)


def pair_pulses(setting: Setting, modes: tuple[str, ...], sizes: Sequence[int]) -> Depth:
    """For a diagonal gate, with parameters to spare."""
    branches = _branches(setting, modes)
    pulses = math.ceil(_conditions(sizes) / 2.4 * min(branches, 2.8))
    return Depth(pulses, pulses**2 * min(sizes) * min(branches, 9) * (sum(sizes) - 1) ** 2)


def rough_qudit(setting: Setting, mode: str) -> Rough:
    size = setting.occupied[mode]
    rate, overhead_ns = _rate_and_overhead(setting, mode)
    depth = qudit_layers(setting, mode, size, size)
    overhead_ns += setting.device.timing.displacement_ns
    if setting.device.full_scale_mhz(mode) is None:
        raise CompileError(f"{mode} has no drive line (no full_scale_mhz)")
    flat_ns = 0.85 * size**2 / rate * _slowing(setting, (mode,), rate, 1.0 if size > 2 else 0.3)
    excited = 0.35 if setting.spectators((mode,)) else 0.22
    found = _rough(setting, (mode,), flat_ns + depth.sidebands * overhead_ns, excited, depth)
    # The more states the spectators have, the less of their effect the search can undo.
    branches = _branches(setting, (mode,))
    missed = (0.01 if branches <= 4 else 0.1) * (branches - 1) * (size > 2)
    return found._replace(error=found.error + missed)


def rough_pair(setting: Setting, modes: tuple[str, ...], coupler: str | None) -> Rough:
    """With `coupler`, only the first mode's sideband is used."""
    sizes = [setting.occupied[mode] for mode in modes]
    lines = [_rate_and_overhead(setting, mode) for mode in modes[: 1 if coupler else 2]]
    rates = [rate for rate, _ in lines]
    if coupler:
        rates.append(MHZ * setting.device.couplers[coupler].full_scale_mhz)
    rate = 2 / (1 / rates[0] + 1 / rates[1])
    # Shifts that tell the photon numbers apart do part of the work.
    resolved = min(_f_shift(setting, modes[0], mode) for mode in modes) / rate
    flat_ns = 0.3 * _conditions(sizes) / rate / min(1 + 0.4 * resolved, 2.5)
    if kerr := abs(setting.cross_kerr(modes)):
        flat_ns = 1 / (1 / flat_ns + kerr / 0.9 * (3 / max(sizes)) ** 4)
    flat_ns *= _slowing(setting, modes, rate, 0.5)
    depth = pair_pulses(setting, modes, sizes)
    overhead_ns = 0.75 * depth.sidebands * lines[0][1]
    return _rough(setting, modes, flat_ns + overhead_ns, 0.2, depth)


def _rough(
    setting: Setting, modes: tuple[str, ...], duration_ns: float, excited: float, depth: Depth
) -> Rough:
    populations = np.array([1 - excited, 0, excited])
    rate = float(error_rate(setting.device, setting.ancilla(modes[0]), populations))
    error = rate * duration_ns + rough_wait(setting, modes, duration_ns).error
    # A state of this size may still be within reach, so a search that is too large only ranks last.
    return Rough(error + _UNAFFORDABLE * (depth.work > _MOST_WORK), duration_ns)


def _rate_and_overhead(setting: Setting, mode: str) -> tuple[float, float]:
    device, channel = setting.device, sideband_of(setting.device, mode)
    ramps_ns = 2 * len(ramp(device, channel)) * device.timing.step_ns
    return MHZ * device.sidebands[channel].full_scale_mhz, ramps_ns


def _slowing(setting: Setting, modes: tuple[str, ...], rate: float, share: float) -> float:
    """Spectators lengthen a gate, and more so once each of their states needs its own tones."""
    spectators = setting.spectators(modes)
    if not spectators:
        return 1.0
    spread = math.hypot(
        *(_f_shift(setting, modes[0], mode) * (size - 1) for mode, size in spectators.items())
    )
    branches = _branches(setting, modes)
    return 1 + share * (2.4 + 0.4 * math.log(branches / 3) + min(spread / rate / 4, branches - 1))


def _f_shift(setting: Setting, mode: str, other: str) -> float:
    """How far a photon in `other` moves the f level of the ancilla of `mode`."""
    pair = energies(setting.device, {setting.ancilla(mode): 3, other: 2})
    return float(abs(pair[2, 1] - pair[2, 0]))


def _conditions(sizes: Sequence[int]) -> int:
    """The real numbers that a diagonal gate fixes, summed over the sectors of photon number."""
    held = np.bincount(np.indices(sizes).sum(axis=0).ravel())
    return int(held @ (2 * (2 * np.arange(len(held)) + 1) - held))


def _branches(setting: Setting, modes: tuple[str, ...]) -> int:
    spectators = setting.spectators(modes)
    if (states := math.prod(spectators.values())) > _MOST_SPECTATOR_STATES:
        raise CompileError(
            f"the spectators {', '.join(spectators)} have {states} states, but the limit is "
            f"{_MOST_SPECTATOR_STATES}; put fewer qudits on one ancilla"
        )
    return states
