"""What `verify` finds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from fockstack.common.arrays import Array
from fockstack.common.display import Displayed


@dataclass(frozen=True)
class GateCheck(Displayed):
    """One gate, which passes if its noiseless process infidelity is at most `limit`.

    Attributes:
        label: The gate's name in the schedule.
        modes: The modes that it acts on, then any occupied spectators.
        start_ns: When it starts.
        stop_ns: When it ends.
        passed: Whether `coherent_infidelity` is at most `limit`.
        coherent_infidelity: The process infidelity without noise.
        limit: The tolerance, plus the error that the gate's record declares.
        fidelity: With noise, on the inputs that `fidelity_of` names.
        fidelity_of: "process", "superposition" or "first-order process".
        postselected_fidelity: The same among the shots that the gate's readings keep. It is None,
            and so is `kept`, if they discard some and the master equation was too much work.
        kept: The share of the shots that they keep, with noise.
        drift_infidelity: The process infidelity without noise after the worst single drift, or
            None if that was too much work.
        worst_drift: That drift: the value's path, and its change.
        leakage: The probability that a mode ends outside its qudit levels, with noise.
        ancilla_excited: The probability that an ancilla ends outside |g⟩, with noise.
        budget: The infidelity by source, to first order.
        cutoffs: The Fock levels kept of each mode.
        population_at_cutoff: The most that a highest level held.
        ancilla_levels: The levels kept of an ancilla: four wherever f is populated.
        f_population: The most that an ancilla's f held, without noise.
        h_population: The same for the level above f.
        simulation: The number of the distinct gate whose simulation it shares.
        states: Each mode's density matrix afterwards, for an equal superposition of the inputs.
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
    postselected_fidelity: float | None
    kept: float | None
    drift_infidelity: float | None
    worst_drift: str | None
    leakage: float
    ancilla_excited: float
    budget: Mapping[str, float]
    cutoffs: tuple[int, ...]
    population_at_cutoff: float
    ancilla_levels: int
    f_population: float
    h_population: float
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
    then the noiseless one. `postselected_fidelity` is of the share `kept` of the shots.
    """

    passed: bool
    coherent_infidelity: float
    limit: float
    fidelity: float | None
    leakage: float
    population_at_cutoff: float
    postselected_fidelity: float | None = None
    kept: float | None = None


@dataclass(frozen=True)
class DriftCheck:
    """The whole schedule without noise, after one value of the device has drifted.

    Attributes:
        path: The value's path.
        change: What is added to it, in its own unit.
        infidelity: Of the state after the last gate.
        total_variation: How far the kept shots' probabilities move, with leakage as one outcome.
    """

    path: str
    change: float
    infidelity: float
    total_variation: float


@dataclass(frozen=True)
class Verification(Displayed):
    """Whether a schedule's pulses do what its gates say, and what noise costs them.

    Attributes:
        gates: A check of each gate, in the schedule's order.
        readout: A check of each pulse of the readout.
        whole: A check of the state after the last gate, or None if that was too much work.
        budget: The infidelity by source, to first order and summed over the gates.
        problems: Why the schedule fails, if it does.
        notes: What could not be checked, or was checked more roughly.
        drift: The whole schedule after each single drift, the worst first. It is empty if that
            was too much work.
    """

    gates: tuple[GateCheck, ...]
    readout: tuple[ReadoutCheck, ...]
    whole: WholeCheck | None
    budget: Mapping[str, float]
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    drift: tuple[DriftCheck, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def to_data(self) -> dict[str, Any]:
        """Give the findings as `fockstack verify --json` prints them.

        Returns:
            Dicts, lists, strings and numbers.
        """
        return {
            "passed": self.passed,
            "problems": self.problems,
            "notes": self.notes,
            "budget": self.budget,
            "whole": self.whole and asdict(self.whole),
            "drift": [asdict(check) for check in self.drift],
            "gates": [gate.to_data() for gate in self.gates],
            "readout": [asdict(check) for check in self.readout],
        }
