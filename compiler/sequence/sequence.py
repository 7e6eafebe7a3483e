"""The public builder of schedules by hand. Each method checks its arguments and adds one step."""

import copy
import math
from collections import abc
from contextlib import contextmanager
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from fockstack.common import limits
from fockstack.common.errors import CompileError, InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.options import check_exact_gates
from fockstack.compiler.frontends.subspaces import read_logical_gate
from fockstack.compiler.frontends.targets import Levels, read_target
from fockstack.compiler.pipeline import Pipeline
from fockstack.compiler.sequence import mode_steps, rotations, selective_steps
from fockstack.compiler.sequence.arguments import amplitude, known, real, row, whole
from fockstack.compiler.sequence.finishing import finish
from fockstack.compiler.sequence.joining import join
from fockstack.compiler.sequence.synthesised import play_target
from fockstack.compiler.sequence.timeline import Timeline
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import (
    Acquire,
    Schedule,
    ScheduleLike,
    Variable,
    Waveform,
    as_schedule,
)

_MOST_LEVELS = 1000


class Sequence:
    """A schedule written step by step, from native gates, pulses and readings.

    It starts in vacuum. Steps follow one another, and each returns the sequence, so they chain. The
    sequence keeps each element's frame, and waits for the ring-down after a reading.

    Attributes:
        device: The device that every step is checked against.

    Examples:
        >>> cat = fockstack.Sequence("rutgers").displace("c2", 1.5).measure_parity("c2", keep=0)
        >>> round(fockstack.simulate(cat.build(), noise=False).kept, 1)
        0.5
    """

    def __init__(self, device: PathLike | Device = "grid") -> None:
        """Begin an empty sequence.

        Args:
            device: A built-in device's name, a device file or a Device.
        """
        self.device = load_device(device)
        self._line = Timeline(self.device)
        self._variables: tuple[Variable, ...] = ()

    @property
    def duration_ns(self) -> float:
        """When the last step ends."""
        return self._line.clock_ns

    @property
    def schedule(self) -> Schedule:
        """What `build()` gives, so that a sequence is taken wherever a schedule is."""
        return self.build()

    def __repr__(self) -> str:
        steps = (f"{step.start_ns:>10.0f} ns  {step.label}" for step in self._line.steps)
        return "\n".join([f"Sequence on {self.device.name}, {self.duration_ns:g} ns", *steps])

    def copy(self) -> Self:
        """Branch off, as each point of a sweep does from a shared preparation.

        Returns:
            A sequence with the same steps, which can go on by itself.
        """
        shared = self.device, *self._line.items, *self._line.steps, *self._line.waveforms.values()
        return copy.deepcopy(self, {id(value): value for value in shared})

    def displace(self, mode: str, alpha: complex) -> Self:
        """Play D(α) = exp(αa† − α*a).

        Args:
            mode: The mode's name.
            alpha: The amplitude α.

        Returns:
            This sequence.
        """
        mode_steps.displace(self._line, self._mode(mode), amplitude(alpha, "alpha"))
        return self

    def snap(self, mode: str, phases: ArrayLike) -> Self:
        """Play SNAP(θ) = Σ exp(iθₙ)|n⟩⟨n|. The ancilla must be in g.

        The pulse is optimised for the levels that earlier steps may have filled. It also takes away
        the Kerr phase and any others gathered since the mode was last driven.

        Args:
            mode: The mode's name.
            phases: θ in radians, from level 0 up. Higher levels get 0.

        Returns:
            This sequence.
        """
        selective_steps.snap(self._line, self._ancilla_of(mode), mode, row(phases, "phases", "iuf"))
        return self

    @checks_options
    def rotate(
        self,
        ancilla: str,
        angle: float = math.pi,
        phase: float = 0.0,
        *,
        transition: Literal["ge", "ef"] = "ge",
        photons: abc.Mapping[str, int] | None = None,
        duration_ns: float | None = None,
        detuning_mhz: float = 0.0,
    ) -> Self:
        """Play R(θ, φ) = exp[−i(θ/2)(exp(iφ)·|e⟩⟨g| + h.c.)], or the same between e and f.

        By default it is a short pulse, optimised to work whatever photons the modes hold. With
        `photons`, `duration_ns` or `detuning_mhz` it is a Hann pulse on one line.

        Args:
            ancilla: The ancilla's name.
            angle: θ in radians.
            phase: φ in radians: 0 turns about x, and π/2 about y.
            transition: Which two levels.
            photons: Act only on this Fock level of each named mode, such as `{"c0": 1}`.
            duration_ns: The pulse's length, in place of one that selects its line.
            detuning_mhz: How far above its line the pulse is played.

        Returns:
            This sequence.
        """
        self._ancilla(ancilla)
        angle, phase = real(angle, "angle"), real(phase, "phase")
        lower = ("ge", "ef").index(known(transition, ("ge", "ef"), "transition", ancilla))
        linked = self._line.modes_of(ancilla)
        chosen = {
            known(mode, linked, "mode", ancilla): whole(n, f"photons[{mode!r}]", 0, _MOST_LEVELS)
            for mode, n in (photons or {}).items()
        }
        if duration_ns is not None:
            limits.OPERATION_NS.check(real(duration_ns, "duration_ns"), "duration_ns")
        if lower or chosen or duration_ns or real(detuning_mhz, "detuning_mhz"):
            rotations.rotate_on_a_line(
                self._line, ancilla, angle, phase, lower, chosen, duration_ns, detuning_mhz
            )
        else:
            rotations.rotate(self._line, ancilla, angle, phase)
        return self

    def ecd(self, mode: str, beta: complex) -> Self:
        """Play ECD(β) = D(β/2)|e⟩⟨g| + D(−β/2)|g⟩⟨e| on a mode and its ancilla.

        Args:
            mode: The mode's name.
            beta: The distance β between the two displacements.

        Returns:
            This sequence.
        """
        mode_steps.ecd(self._line, self._ancilla_of(mode), mode, amplitude(beta, "beta"))
        return self

    def beamsplitter(
        self, first: str, second: str, theta: float = math.pi, phi: float = 0.0
    ) -> Self:
        """Play BS(θ, φ) = exp[−i(θ/2)(exp(iφ)·a₁†a₂ + h.c.)] on the coupler between two modes.

        Args:
            first: The mode of a₁.
            second: The mode of a₂.
            theta: θ in radians; π exchanges the modes.
            phi: φ in radians.

        Returns:
            This sequence.
        """
        modes = self._mode(first), self._mode(second)
        mode_steps.beamsplitter(self._line, modes, real(theta, "theta"), real(phi, "phi"))
        return self

    @checks_options
    def sideband(
        self, mode: str, angle: float = math.pi, phase: float = 0.0, *, rung: int = 0
    ) -> Self:
        """Turn |g, n+1⟩ ↔ |f, n⟩ with a flat top, on resonance for one n and with its Stark shift.

        Args:
            mode: The mode's name.
            angle: The angle on that rung, in radians. Other rungs turn in proportion to √(n+1).
            phase: The phase of the axis, in radians.
            rung: n.

        Returns:
            This sequence.
        """
        angle, rung = real(angle, "angle"), whole(rung, "rung", 0, _MOST_LEVELS)
        mode_steps.sideband(self._line, self._mode(mode), angle, rung, real(phase, "phase"))
        return self

    def wait(self, duration_ns: float) -> Self:
        """Play nothing for a time.

        Args:
            duration_ns: The time. One off the device's grid is rounded up, with a warning.

        Returns:
            This sequence.
        """
        limits.SCHEDULE_NS.check(real(duration_ns, "duration_ns", 0), "duration_ns")
        if (rounded := self._line.on_grid(duration_ns)) > duration_ns + 1e-3:
            step_ns = self.device.timing.step_ns
            warn(f"a wait of {duration_ns:g} ns becomes {rounded:g}, on the grid of {step_ns:g} ns")
        if duration_ns:
            self._line.add("wait", (), Fragment((), duration_ns))
        return self

    @checks_options
    def play(
        self,
        channel: str,
        samples_mhz: ArrayLike,
        step_ns: float | None = None,
        *,
        detuning_mhz: float = 0.0,
        phase: float = 0.0,
    ) -> Self:
        """Play your own envelope. `verify` follows it, but has nothing to judge it by.

        Args:
            channel: A mode, an ancilla, a coupler or a sideband.
            samples_mhz: The drive ε, as complex numbers.
            step_ns: How long each sample is held; by default the device's step.
            detuning_mhz: The carrier's distance above the channel's frequency.
            phase: The carrier's phase at the start of the pulse, in the channel's frame.

        Returns:
            This sequence.
        """
        lines = [name for name, line in self.device.channels.items() if line.full_scale_mhz]
        known(channel, lines, "drive line", self.device.name)
        samples = row(samples_mhz, "samples_mhz", "iufc")
        step_ns = self.device.timing.step_ns if step_ns is None else real(step_ns, "step_ns", 1e-3)
        limits.PULSE_SAMPLES.check(len(samples), "the number of samples")
        limits.SCHEDULE_NS.check(step_ns * len(samples), "the pulse's length in ns")
        carrier = real(detuning_mhz, "detuning_mhz"), real(phase, "phase")
        mode_steps.play(self._line, Pulse(channel, Waveform.of(samples, step_ns), 0, *carrier))
        return self

    def shift_phase(self, element: str, angle: float) -> Self:
        """Apply exp(i·angle·n) at no cost, by turning the frame of all later drives.

        Args:
            element: A mode or an ancilla.
            angle: The phase for each level, in radians.

        Returns:
            This sequence.
        """
        known(element, [*self.device.modes, *self.device.ancillas], "element", self.device.name)
        self._refuse_condition("a change of frame")
        self._line.frames[element].turn -= real(angle, "angle")
        return self

    @checks_options
    def gate(
        self,
        target: Any,
        modes: str | abc.Sequence[str],
        *,
        code: Any = None,
        levels: Levels = None,
        mixer_gates: str = "auto",
        entangler: str = "auto",
        tolerance: float = 1e-4,
        seed: int = 0,
    ) -> Self:
        """Synthesise a unitary, or a state from vacuum, beside the photons of the other modes.

        Args:
            target: Whatever `synthesize` takes.
            modes: One mode or two. Their ancillas must be in g.
            code: For a logical gate, the code words that `target` acts on, as in `synthesize`.
            levels: The number of levels of each qudit.
            mixer_gates: How one-qudit gates are made.
            entangler: How two-qudit gates are made.
            tolerance: The infidelity allowed of the ideal native gates.
            seed: The seed of every random choice.

        Returns:
            This sequence.
        """
        names = tuple(map(self._mode, [modes] if isinstance(modes, str) else modes))
        check_exact_gates(mixer_gates, tolerance, seed)
        if code is None:
            wanted = read_target(target, levels, len(names), tolerance)
        else:
            wanted = read_logical_gate(target, code, levels, len(names), tolerance)
        selector = Selector(self.device, entangler, mixer_gates)
        pipeline = Pipeline(selector, max(wanted.sizes), tolerance=tolerance, seed=seed)
        play_target(self._line, wanted, names, pipeline)
        return self

    def append(self, schedule: ScheduleLike) -> Self:
        """Play the body of a schedule for the same device. Its variables become the sequence's.

        Args:
            schedule: A Schedule, a Compilation, another Sequence or a schedule file.

        Returns:
            This sequence.
        """
        joined = as_schedule(schedule)
        join(self._line, joined, "joined schedule")
        self._variables = joined.variables or self._variables
        return self

    @checks_options
    def measure(
        self, ancilla: str, name: str | None = None, *, keep: int | None = None, states: int = 2
    ) -> Self:
        """Read an ancilla. The result is 0 for g and otherwise 1; with three states, 0, 1 or 2.

        Args:
            ancilla: The ancilla's name.
            name: What `when` calls the result; by default `m0`, `m1` and so on.
            keep: Discard every shot with another result.
            states: 2 or 3.

        Returns:
            This sequence.
        """
        line, duration_ns = (
            self._line,
            self.device.ancillas[self._ancilla(ancilla)].readout.duration_ns,
        )
        elements = [ancilla, *line.modes_of(ancilla)]
        reading = {
            "acquire": ancilla,
            "start_ns": line.start_ns(elements),
            "duration_ns": duration_ns,
        }
        reading |= {"name": self._reading_name(name), "keep": keep, "states": states}
        item = Acquire.from_data(reading, f"measure {ancilla}")
        line.add(f"measure {ancilla}", elements, Fragment((), duration_ns), items=[item])
        return self

    @checks_options
    def measure_parity(
        self, mode: str, name: str | None = None, *, keep: int | None = None
    ) -> Self:
        """Read a mode's parity through its ancilla, which must be in g, and ends in e if it is odd.

        Args:
            mode: The mode's name.
            name: What `when` calls the result, which is 0 for even and 1 for odd.
            keep: Discard every shot with another result.

        Returns:
            This sequence.
        """
        ancilla, name = self._ancilla_of(mode), self._reading_name(name)
        if keep is not None:
            whole(keep, "keep", 0, 1)
        self._refuse_group("measure_parity")
        selective_steps.map_parity(self._line, ancilla, mode)
        return self.measure(ancilla, name, keep=keep)

    def reset(self, ancilla: str) -> Self:
        """Read an ancilla, and flip it if it was not in g. That does not bring it back from f.

        Args:
            ancilla: The ancilla's name.

        Returns:
            This sequence.
        """
        self._refuse_group("reset")
        name = self._reading_name(None)
        with self.measure(ancilla, name).when(name, 1):
            return self.rotate(ancilla)

    @contextmanager
    def when(self, name: str, result: int = 1) -> abc.Iterator[Self]:
        """Within the block, steps play only in the shots where a reading gave this result.

        Their time passes in every shot. Blocks may be nested, to ask for several results.

        Args:
            name: An earlier reading.
            result: What it must have given.

        Yields:
            This sequence.
        """
        line, outer = self._line, self._line.condition
        reading = line.readings[known(name, line.readings, "reading", "the sequence")]
        if outer.get(name, result) != whole(result, "result", 0, reading.states - 1):
            raise InputError(f"result is {result}, but an outer block has {name} = {outer[name]}")
        line.condition = {**outer, name: int(result)}
        try:
            yield self
        finally:
            line.condition = outer

    @contextmanager
    def together(self) -> abc.Iterator[Self]:
        """Within the block, steps start at the same time. The next one waits for them all.

        Yields:
            This sequence.
        """
        self._refuse_group("together")
        self._line.group = []
        try:
            yield self
        finally:
            self._line.close_group()

    @checks_options
    def build(self, read: abc.Mapping[str, int] | str | None = None) -> Schedule:
        """Make an ordinary schedule of the steps so far.

        Args:
            read: What to read out after the body: the number of Fock levels of each mode, such as
                `{"c0": 4}`, for which the ancillas must be in g; or an ancilla's name. By default
                it is the variables of a schedule that was appended, or nothing.

        Returns:
            The schedule, which simulates, verifies and exports as any other.
        """
        self._refuse_group("build")
        if isinstance(read, str):
            return finish(self._line, (), self._ancilla(read))
        variables = tuple(
            Variable(
                name=m, mode=self._mode(m), values=tuple(range(whole(n, f"read[{m!r}]", 1, 200)))
            )
            for m, n in (read or {}).items()
        )
        return finish(self._line, self._variables if read is None else variables, None)

    def _mode(self, name: str) -> str:
        return known(name, self.device.modes, "mode", self.device.name)

    def _ancilla(self, name: str) -> str:
        return known(name, self.device.ancillas, "ancilla", self.device.name)

    def _ancilla_of(self, mode: str) -> str:
        if not (links := self.device.links(self._mode(mode))):
            raise CompileError(f"{mode} has no ancilla; swap it into a mode that has one")
        return links[0].ancilla

    def _reading_name(self, name: str | None) -> str:
        self._refuse_condition("a reading")
        taken = self._line.readings
        if name in taken:
            raise InputError(f"name is {name!r}, but an earlier reading has that name")
        return name or next(f"m{n}" for n in range(len(taken) + 1) if f"m{n}" not in taken)

    def _refuse_condition(self, what: str) -> None:
        if self._line.condition:
            raise InputError(f"{what} is the same in every shot, so it cannot be inside when()")

    def _refuse_group(self, what: str) -> None:
        if self._line.group is not None:
            raise InputError(f"{what} cannot be inside together(), which takes single steps")
