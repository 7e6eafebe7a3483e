"""The native circuit: each logical gate as a block of native gates and their pulses."""

from dataclasses import dataclass

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.ir.circuit import Gate, Qudit
from fockstack.compiler.ir.native import NativeGate
from fockstack.devices.model import Device
from fockstack.pulses.readout import ReadoutSequence


@dataclass(frozen=True)
class AncillaCheck:
    """A reading right after a gate, whose `duration_ns` includes the ring-down.

    Pulses then bring the ancilla back from up to `resets` levels above g. With none, a shot that
    finds it excited is discarded.
    """

    ancilla: str
    duration_ns: float
    resets: int


@dataclass(frozen=True, eq=False)
class Block:
    """One logical gate with the native gates and pulses that make it.

    Frame tracking sets `frames` and `drift_rad`, which mean what they do in a GateRecord, and
    `expected_frame`, the incoming frame for which a one-qudit gate was made.
    """

    gate: Gate
    decomposition: str
    setting: Setting
    realisation: Realisation
    start_ns: float = 0
    frames: tuple[Array, ...] = ()
    drift_rad: tuple[float, ...] = ()
    expected_frame: Array | float = 0.0
    checks: tuple[AncillaCheck, ...] = ()

    @property
    def native_gates(self) -> tuple[NativeGate, ...]:
        return self.realisation.gates

    @property
    def modes(self) -> tuple[str, ...]:
        """The gate's own modes, then its spectators."""
        return tuple(self.realisation.frames)

    @property
    def duration_ns(self) -> float:
        return self.realisation.fragment.duration_ns

    @property
    def stop_ns(self) -> float:
        return self.start_ns + self.duration_ns

    @property
    def busy_ns(self) -> float:
        """How long it holds its resources: the gate, and then its checks."""
        return self.duration_ns + max((check.duration_ns for check in self.checks), default=0)

    @property
    def middle_ns(self) -> float:
        return self.start_ns + self.duration_ns / 2

    @property
    def resources(self) -> set[str]:
        """What no other block may use meanwhile: any mode on an ancilla would shift its lines."""
        ancillas = self.realisation.ancillas
        linked = (link.mode for q in ancillas for link in self.setting.device.links(q))
        return {*self.modes, *ancillas, *linked}


@dataclass(frozen=True, eq=False)
class NativeCircuit:
    """Blocks in an order in which they can run, then the damping delay and the readout."""

    device: Device
    qudits: tuple[Qudit, ...]
    blocks: tuple[Block, ...]
    delay_ns: float = 0
    readout: ReadoutSequence | None = None

    @property
    def gates_ns(self) -> float:
        return max((block.stop_ns for block in self.blocks), default=0)

    @property
    def body_ns(self) -> float:
        ends = (block.start_ns + block.busy_ns for block in self.blocks)
        return max(self.gates_ns + self.delay_ns, *ends, 0)
