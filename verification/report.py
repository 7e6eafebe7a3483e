"""What `verify` finds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from fockstack.common.arrays import Array
from fockstack.common.display import Displayed


@dataclass(frozen=True)
class GateCheck(Displayed):
    """One gate, which passes if its noiseless process infidelity is at most `limit`.

    `fidelity`, `leakage` and `ancilla_excited` are with noise, on the inputs that `fidelity_of`
    names. `simulation` numbers the distinct gates. `states` has the density matrix of each mode
    after the gate, for an equal superposition of its input levels.
    """

    label: str
    modes: tuple[str, ...]
    start_ns: float
    stop_ns: float
    passed: bool
    coherent_infidelity: float
    limit: float
    fidelity: float
    fidelity_of: str
    leakage: float
    ancilla_excited: float
    budget: Mapping[str, float]
    cutoffs: tuple[int, ...]
    population_at_cutoff: float
    simulation: int
    states: tuple[Array, ...] = field(repr=False, compare=False)

    def to_data(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr}


@dataclass(frozen=True)
class ReadoutCheck:
    """A selective π pulse, or a swap (`level` None): `error` is that of its worst Fock level."""

    channel: str
    start_ns: float
    level: int | None
    passed: bool
    error: float
    limit: float


@dataclass(frozen=True)
class WholeCheck:
    """The state after the last gate, against the product of the ideal gates.

    `fidelity` is from the master equation, and None where that was too much work; `leakage` is
    then the noiseless one.
    """

    passed: bool
    coherent_infidelity: float
    limit: float
    fidelity: float | None
    leakage: float
    population_at_cutoff: float


@dataclass(frozen=True)
class Verification(Displayed):
    """`problems` says why a schedule fails, and `notes` what could not be checked."""

    gates: tuple[GateCheck, ...]
    readout: tuple[ReadoutCheck, ...]
    whole: WholeCheck | None
    budget: Mapping[str, float]
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.problems

    def to_data(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "problems": self.problems,
            "notes": self.notes,
            "budget": self.budget,
            "whole": self.whole and asdict(self.whole),
            "gates": [gate.to_data() for gate in self.gates],
            "readout": [asdict(check) for check in self.readout],
        }
