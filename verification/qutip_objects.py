"""States, operators and whole schedules as QuTiP objects, for work of your own."""

import bisect
import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import qutip as qt

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.compiler.ir.circuit import Phase, Prepare, Unitary
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.devices.model import Device
from fockstack.problems.problem import Problem
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.schedule import GateRecord, Schedule, ScheduleLike, as_schedule
from fockstack.simulation.reference.model import drive_operator, jump_operators, on_elements
from fockstack.simulation.reference.timeline import TimedDrive, drives_of
from fockstack.verification.report import GateCheck

_BYTES_PER_ENTRY = 48


class QutipSystem(NamedTuple):
    """The arguments of `qutip.mesolve`, in its order, with times in ns and rates in rad/ns.

    Attributes:
        hamiltonian: A `qutip.QobjEvo`, or a `qutip.Qobj` where nothing is played.
        vacuum: The ket with every element in its ground state.
        times_ns: From zero to the end of the last pulse, with the edge of every held sample.
        collapse_operators: Loss, heating and dephasing of each element.
    """

    hamiltonian: Any
    vacuum: Any
    times_ns: Array
    collapse_operators: list[Any]


@checks_options
def to_qutip(source: Problem | Prepare | Phase | Unitary | GateRecord | GateCheck) -> Any:
    """A `qutip.Qobj` with a tensor factor for each variable or mode.

    Args:
        source: A problem, a gate of a circuit, a gate of a schedule, or a verified gate.

    Returns:
        A problem's value as a diagonal operator, a preparation's ket, or any other gate's ideal
        operator. A verified gate gives a tuple with the density matrix of each of its modes.

    Raises:
        InputError: If `source` is none of these.
        TooLargeError: If a problem's operator would not fit in memory.

    Examples:
        >>> problem = fockstack.load_problem("examples/edge.col", 3)
        >>> fockstack.to_qutip(problem).dims
        [[3, 3], [3, 3]]
    """
    match source:
        case Problem():
            _require_room(source.sizes, 1, "The problem's operator", "Use its tables instead.")
            return _diagonal(source.tables.dense(), source.sizes)
        case Prepare():
            return qt.Qobj(source.state)
        case Phase():
            return _diagonal(np.exp(1j * source.phases), source.phases.shape)
        case Unitary():
            return qt.Qobj(source.matrix)
        case GateRecord():
            return qt.Qobj(source.ideal(), dims=[[*source.levels_out], [*source.levels_in]])
        case GateCheck():
            return tuple(qt.Qobj(state) for state in source.states)
    kinds = "a Problem, Prepare, Phase or Unitary, or a gate of a schedule or of a verification"
    raise InputError(f"to_qutip was given a {type(source).__name__}, but takes {kinds}")


@checks_options
def qutip_system(source: Device | ScheduleLike, levels: Mapping[str, int]) -> QutipSystem:
    """The master equation of a device, or of a schedule's body, as QuTiP objects.

    Slow frequency noise is no part of it: with an echo time, the dephasing is the echo's.

    Args:
        source: A device, or a schedule, a compilation or the path of a schedule file.
        levels: How many levels to keep of each mode and ancilla, in the order of the tensor
            factors. The other elements stay in their ground state, and their pulses are left out.

    Returns:
        The Hamiltonian, the vacuum, the times and the collapse operators, for `qutip.mesolve`.

    Raises:
        InputError: If `levels` names an unknown element, or only one end of a coupler or sideband
            that plays, or if the body has readings.
        TooLargeError: If the operators would not fit in memory.

    Examples:
        >>> device = fockstack.load_device("yale-snap")
        >>> fockstack.qutip_system(device, {"c0": 5, "q0": 3}).hamiltonian.dims
        [[5, 3], [5, 3]]
    """
    source = source if isinstance(source, Device) else as_received(as_schedule(source))
    device = source if isinstance(source, Device) else source.device
    _check_levels(device, levels)
    shape = tuple(map(int, levels.values()))
    _require_room(shape, 6 * len(shape), "This system", "Keep fewer elements or levels.")
    hamiltonian = _diagonal(energies(device, levels), shape)
    drives = [] if isinstance(source, Device) else _drives(source, levels)
    for channel in dict.fromkeys(drive.channel for drive in drives):
        own = [drive for drive in drives if drive.channel == channel]
        term = qt.QobjEvo([drive_operator(channel, levels), _envelope(own)])
        hamiltonian = hamiltonian + term + term.dag()
        if channel.stark_mhz:
            ancilla = channel.elements[0]
            half = on_elements({ancilla: np.diag(np.arange(levels[ancilla]) / 2)}, levels)
            hamiltonian += qt.QobjEvo([half, _envelope(list(map(_stark_shift, own)))])
    jumps = list(jump_operators(device, levels))
    return QutipSystem(hamiltonian, qt.basis(list(shape), [0] * len(shape)), _edges(drives), jumps)


def _check_levels(device: Device, levels: Mapping[str, int]) -> None:
    known = [*device.modes, *device.ancillas]
    if not levels:
        raise InputError(f"levels is empty, but must name an element, such as {known[0]!r}")
    for name, size in levels.items():
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"levels names {name!r}, but {device.name} has no such element{hint}")
        if not isinstance(size, Integral) or size < 2:
            raise InputError(f"levels gives {name} {size!r}, but must give it 2, 3, 4, ...")


def _drives(schedule: Schedule, levels: Mapping[str, int]) -> list[TimedDrive]:
    drives = [d for d in drives_of(schedule, schedule.plays) if levels.keys() & set(d.elements)]
    for drive in drives:
        for name in set(drive.elements) - levels.keys():
            joined = " and ".join(drive.elements)
            raise InputError(f"levels lacks {name}, but a pulse joins {joined}")
        if (size := levels[first := drive.elements[0]]) <= drive.channel.steps[0]:
            raise InputError(f"levels gives {first} {size}, but a sideband needs its f level")
    for reading in (reading for reading in schedule.readings if reading.acquire in levels):
        raise InputError(
            f"the body reads {reading.acquire} at {reading.start_ns:g} ns, which one master "
            "equation cannot hold: use simulate(engine='qutip'), which follows each result"
        )
    for drive in (drive for drive in drives if drive.when):
        raise InputError(f"a pulse on {drive.channel.name} depends on a reading; use simulate")
    return drives


def _stark_shift(drive: TimedDrive) -> TimedDrive:
    """A sideband's shift of its resonance in rad/ns, as an envelope with no carrier."""
    shifts = MHZ * drive.channel.stark_shift_mhz(drive.samples / MHZ)
    return replace(drive, samples=shifts, detuning=0.0, phase=0.0)


def _edges(drives: Sequence[TimedDrive]) -> Array:
    return np.unique(np.concatenate([[0.0], *(drive.edges for drive in drives)]))


def _envelope(drives: Sequence[TimedDrive]) -> Callable[[float], complex]:
    """ε(t) of one channel, on which plays add."""
    edges = _edges(drives).tolist()
    tones: list[list[tuple[complex, float]]] = [[] for _ in range(len(edges) + 1)]
    for drive in drives:
        first, stop = (bisect.bisect(edges, time) for time in (drive.start_ns, drive.stop_ns))
        for step in range(first, stop):
            held = int(((edges[step - 1] + edges[step]) / 2 - drive.start_ns) // drive.step_ns)
            tones[step].append((drive.samples[held] * cmath.exp(1j * drive.phase), drive.detuning))

    def envelope(t: float) -> complex:
        playing = tones[bisect.bisect(edges, t)]
        return complex(sum(size * cmath.exp(-1j * detuning * t) for size, detuning in playing))

    return envelope


def _diagonal(entries: Array, shape: Sequence[int]) -> Any:
    return qt.qdiags(entries.ravel(), 0, dims=[list(shape), list(shape)], dtype="csr")


def _require_room(shape: Sequence[int], operators: int, work: str, remedy: str) -> None:
    require_memory(_BYTES_PER_ENTRY * operators * math.prod(shape), work, remedy)
