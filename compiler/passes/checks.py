"""The pass that reads an ancilla after a gate, to discard the shot or to reset the ancilla.

Most of a gate's noise leaves its ancilla outside |g⟩. A reading shows that, at the price of its own
time, its ring-down and its misreads.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.compiler.decompositions.fock_ladder import climb, photons_to_climb
from fockstack.compiler.decompositions.noise import idle_rate
from fockstack.compiler.ir.blocks import AncillaCheck, Block, NativeCircuit
from fockstack.compiler.ir.circuit import Prepare
from fockstack.devices.hamiltonian import rates
from fockstack.devices.model import Device
from fockstack.pulses.fragment import in_turn
from fockstack.pulses.schedule import Acquire, Play, Waveform
from fockstack.pulses.sideband import transition_pulse

CHECKS = ("auto", "none", "flag", "reset")
_SELECTIVE = ("snap", "joint-snap", "beamsplitter", "csum", "cross-kerr")
_STAYS_EXCITED, _STAYS_THROUGH_SNAPS = 0.6, 0.95
"""The chance that a gate which starts with its ancilla excited also ends so."""
_USUALLY_FLAGGED, _FLAGGED_IN_SNAPS = 0.5, 0.7
"""The share of a gate's noise that leaves its ancilla excited, where the gate does not say."""
_WORTH_OF_A_SHOT = 0.3
"""What discarding a good shot costs, beside keeping a bad one."""
_AFTER_BRANCH_NS = 48
"""For a sequencer to leave a conditional branch before the next gate."""
_KEPT_WITH_ALL_CHECKS = 0.56
_KEPT_WITH_ANY = 0.2


class PostSelection(NamedTuple):
    """The error that the checks flag, and the share of shots that they keep."""

    caught: float
    kept: float


class _Excited(NamedTuple):
    """The chance that an ancilla is out of g, and the part of it that rests in e."""

    total: float = 0.0
    parked: float = 0.0

    def entering(self, block: Block) -> "_Excited":
        """What is left of it after another gate."""
        parked = 0.0 if block.realisation.parked_error is None else self.parked
        stays = _STAYS_THROUGH_SNAPS if block.decomposition in _SELECTIVE else _STAYS_EXCITED
        return _Excited(parked + stays * (self.total - parked), parked)

    def after(self, block: Block) -> "_Excited":
        found, left = block.realisation, self.entering(block)
        flagged = found.flagged_error
        usual = _FLAGGED_IN_SNAPS if block.decomposition in _SELECTIVE else _USUALLY_FLAGGED
        flagged = usual * found.noise_error if flagged is None else flagged
        share = 1 / len(found.ancillas)
        return _Excited(left.total + share * flagged, left.parked + (found.parked_error or 0))


def check_checks(checks: str) -> None:
    if checks not in CHECKS:
        known, hint = ", ".join(CHECKS), suggestion(checks, CHECKS)
        raise InputError(f"checks is {checks!r}, but must be one of {known}{hint}")


def add_checks(
    circuit: NativeCircuit, checks: str = "auto", measured: bool = True
) -> NativeCircuit:
    """With `auto`, flag shots if one error spoils most of a result and enough shots remain.

    Otherwise reset where that saves the gates of other qudits. `flag` always reads each ancilla
    after its last gate, and `reset` after each of its gates but the last. A lone Fock state is
    checked as it is built. Any other circuit that is not `measured` is a part of the user's own
    sequence, and `auto` leaves it alone.
    """
    if checks == "none":
        return circuit
    if not measured and (ladder := _checked_ladder(circuit)) is not None:
        return ladder
    if not measured and checks == "auto":
        return circuit
    if checks == "reset":
        return _with_checks(circuit, _resets(circuit, always=True))
    if checks == "flag" or _errors_spread_widely(circuit):
        for between, least in ((True, _KEPT_WITH_ALL_CHECKS), (False, _KEPT_WITH_ANY)):
            flagged = _with_checks(circuit, _flags(circuit, between, always=checks == "flag"))
            if selection(flagged).kept >= least:
                return flagged
    return flagged if checks == "flag" else _with_checks(circuit, _resets(circuit, always=False))


def selection(circuit: NativeCircuit) -> PostSelection:
    excited: dict[str, _Excited] = defaultdict(_Excited)
    caught, passed = 0.0, 1.0
    for block in circuit.blocks:
        for ancilla in _used(block):
            excited[ancilla] = excited[ancilla].after(block)
        if own := block.realisation.feedback:
            caught, passed = caught + own.caught, passed * own.passed
        for check in block.checks:
            confusion = circuit.device.ancillas[check.ancilla].readout.confusion()
            found = excited.pop(check.ancilla, _Excited()).total
            if not check.resets:
                caught += found * float(confusion[1, 1])
                passed *= float(confusion[0, 0])
    return PostSelection(caught, passed * math.exp(-caught))


def check_instructions(circuit: NativeCircuit) -> tuple[list[Play | Acquire], list[Waveform]]:
    """The checks' readings and the resets' conditional plays, and the waveforms of those."""
    device = circuit.device
    items: list[Play | Acquire] = []
    waveforms: list[Waveform] = []
    timed = [(block.stop_ns, check) for block in circuit.blocks for check in block.checks]
    for number, (start_ns, check) in enumerate(timed):
        readout, name = device.ancillas[check.ancilla].readout, f"check{number}"
        reading = Acquire(
            acquire=check.ancilla,
            name=name,
            start_ns=start_ns,
            duration_ns=readout.duration_ns,
            states=3 if check.resets > 1 else 2,
            keep=None if check.resets else 0,
        )
        items.append(reading)
        wait_ns = start_ns + _on_grid(device, readout.duration_ns + readout.feedback_ns)
        steps = in_turn(
            transition_pulse(device, check.ancilla, n) for n in range(check.resets)[::-1]
        )
        for result in range(1, check.resets + 1):
            for pulse in (each.delayed(wait_ns) for each in steps.pulses[-result:]):
                items.append(pulse.play().model_copy(update={"when": {name: result}}))
                waveforms.append(pulse.waveform)
    for number, block in enumerate(circuit.blocks):
        readings, conditional, *_ = block.realisation.feedback or ((), ())
        for reading in readings:
            moved = {
                "name": f"gate{number}{reading.name}",
                "start_ns": block.start_ns + reading.start_ns,
            }
            items.append(reading.model_copy(update=moved))
        for pulse, name, result in conditional:
            when = {f"gate{number}{name}": result}
            items.append(pulse.delayed(block.start_ns).play().model_copy(update={"when": when}))
            waveforms.append(pulse.waveform)
    return items, waveforms


def checked_ancillas(circuit: NativeCircuit) -> set[str]:
    """Those that kept shots have found in g after their last gate, just before the readout."""
    last = {q: circuit.blocks[indices[-1]] for q, indices in _gates_by_ancilla(circuit).items()}
    flagged = {q for q, b in last.items() if any(c.ancilla == q and not c.resets for c in b.checks)}
    return set() if circuit.delay_ns else flagged


def _checked_ladder(circuit: NativeCircuit) -> NativeCircuit | None:
    if len(circuit.blocks) != 1 or (block := circuit.blocks[0]).decomposition != "sideband":
        return None
    mode, *others = block.modes
    if others or not isinstance(block.gate, Prepare):
        return None
    if not (photons := photons_to_climb(block.setting, mode, block.gate.columns)):
        return None
    found = replace(climb(block.setting, mode, photons, True), frames=block.realisation.frames)
    return replace(circuit, blocks=(replace(block, realisation=found),))


def _flags(circuit: NativeCircuit, between: bool, always: bool) -> dict[int, list[AncillaCheck]]:
    device, found = circuit.device, defaultdict(list)
    for ancilla, indices in _gates_by_ancilla(circuit).items():
        excited, check = _Excited(), _check(device, ancilla, 0)
        misread = _WORTH_OF_A_SHOT * device.ancillas[ancilla].readout.confusion()[1, 0]
        for index, following in zip(indices, [*indices[1:], None], strict=True):
            block = circuit.blocks[index]
            excited = excited.after(block)
            if following is None:  # The readout would begin by reading the ancilla anyway.
                pays = always or excited.total > misread + _waiting(block, check, phases=False)
            else:
                lost = excited.total - excited.entering(circuit.blocks[following]).total
                pays = between and lost > misread + _waiting(block, check)
            if pays:
                found[index].append(check)
                excited = _Excited()
    return found


def _resets(circuit: NativeCircuit, always: bool) -> dict[int, list[AncillaCheck]]:
    device, found = circuit.device, defaultdict(list)
    for ancilla, indices in _gates_by_ancilla(circuit).items():
        # With a qudit of its own, an ancilla that fails has already spoilt what it could save.
        if len(device.links(ancilla)) < 2 and not always:
            continue
        # One kind of reset on each line, since some instruments can branch in only one way.
        reaches_f = any(_reaches_f(circuit.blocks[index]) for index in indices)
        excited, check = _Excited(), _check(device, ancilla, 1 + reaches_f)
        misread = device.ancillas[ancilla].readout.confusion()[1, 0]
        for index in indices[:-1]:
            block = circuit.blocks[index]
            excited = excited.after(block)
            if always or excited.total > 3 * (misread + _waiting(block, check)):
                found[index].append(check)
                excited = _Excited()
    return found


def _check(device: Device, ancilla: str, resets: int) -> AncillaCheck:
    readout = device.ancillas[ancilla].readout
    duration_ns = readout.duration_ns + (readout.feedback_ns if resets else readout.gap_ns)
    pulses_ns = sum(transition_pulse(device, ancilla, n).duration_ns for n in range(resets))
    pulses_ns += _on_grid(device, _AFTER_BRANCH_NS) if resets else 0
    return AncillaCheck(ancilla, _on_grid(device, duration_ns) + pulses_ns, resets)


def _waiting(block: Block, check: AncillaCheck, phases: bool = True) -> float:
    """What the block's qudits suffer during a check. Before the readout only loss matters."""
    device, sizes = block.setting.device, {m: len(f) for m, f in block.realisation.frames.items()}
    if not phases:
        return check.duration_ns * sum(
            rates(device, m).loss * (n - 1) / 2 for m, n in sizes.items()
        )
    entangling = sum(
        (block.setting.cross_kerr((a, b)) * check.duration_ns / 12) ** 2
        * (sizes[a] ** 2 - 1)
        * (sizes[b] ** 2 - 1)
        for a, b in combinations(sizes, 2)
    )
    return entangling + check.duration_ns * sum(idle_rate(device, *item) for item in sizes.items())


def _errors_spread_widely(circuit: NativeCircuit) -> bool:
    """Whether an ancilla's gates reach most qudits. If not, a flagged shot is still mostly good."""
    reached = [
        len({mode for index in indices for mode in circuit.blocks[index].modes})
        for indices in _gates_by_ancilla(circuit).values()
    ]
    return len(reached) == 1 or 3 * sum(reached) >= 2 * len(reached) * len(circuit.qudits)


def _gates_by_ancilla(circuit: NativeCircuit) -> dict[str, list[int]]:
    found = defaultdict(list)
    for index, block in enumerate(circuit.blocks):
        for ancilla in _used(block):
            found[ancilla].append(index)
    return found


def _used(block: Block) -> tuple[str, ...]:
    return block.realisation.ancillas if block.duration_ns else ()


def _reaches_f(block: Block) -> bool:
    return any(
        p.channel in block.setting.device.sidebands for p in block.realisation.fragment.pulses
    )


def _with_checks(circuit: NativeCircuit, checks: dict[int, list[AncillaCheck]]) -> NativeCircuit:
    blocks = list(circuit.blocks)
    for index, own in checks.items():
        blocks[index] = replace(blocks[index], checks=tuple(own))
    return replace(circuit, blocks=tuple(blocks))


def _on_grid(device: Device, duration_ns: float) -> float:
    return device.timing.step_ns * math.ceil(duration_ns / device.timing.step_ns - 1e-9)
