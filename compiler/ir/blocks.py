"""The native circuit: each logical gate as a block of native gates and their pulses."""

from dataclasses import dataclass

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.ir.circuit import Gate, Qudit
from fockstack.devices.model import Device
from fockstack.pulses.readout import ReadoutSequence


@dataclass(frozen=True, eq=False)
class Block:
    """`frames` and `drift_rad` are set by frame tracking, and mean what they do in a GateRecord."""

    gate: Gate
    decomposition: str
    setting: Setting
    realisation: Realisation
    start_ns: float = 0
    frames: tuple[Array, ...] = ()
    drift_rad: tuple[float, ...] = ()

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
        return self.gates_ns + self.delay_ns
