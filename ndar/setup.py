"""What stays fixed during a run: the problem, the device, the options and the first angles."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.machine import require_memory
from fockstack.compiler.frontends.cheapest import cheapest_gauge
from fockstack.devices.model import Device
from fockstack.ndar.samplers.noise import fullest_level
from fockstack.ndar.samplers.protocol import Request
from fockstack.ndar.settings import COMPILE_OPTIONS, Settings, take_problem_options
from fockstack.problems.problem import Problem, from_labels
from fockstack.problems.readers.load import ProblemLike, load_problem
from fockstack.pulses.schedule import Schedule
from fockstack.qaoa.angles import LayerAngles, choose_angles
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import Gauge, GaugeRule, check_attractor, choose_gauge
from fockstack.qaoa.starts import Start
from fockstack.qaoa.warm_start import WarmStart, choose_warm_start

if TYPE_CHECKING:
    from fockstack.compiler.frontends.qaoa_compiler import Compiler
    from fockstack.ndar.samplers.qubits import QubitSampler

_BYTES_PER_VALUE = 64
_PHOTONS_LEFT, _LEAST_LOSS, _MOST_LOSS = 3.0, 0.8, 0.975


@dataclass(frozen=True, eq=False)
class Setup:
    """`device` is None where nothing is compiled, and `angles` are zero where no circuit runs.

    A `warm` start takes over from those angles and the uniform state once there is a target.
    """

    problem: Problem
    device: Device | None
    settings: Settings
    angles: Angles
    warm: WarmStart | None = None
    own_rule: GaugeRule | None = None
    own_sampler: Any = None
    _compilers: dict[tuple[Angles, bool], "Compiler"] = field(default_factory=dict)
    _compiled: dict[tuple[Angles, bool, Gauge, float], Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: ProblemLike, k: int | None = None, **options: Any) -> Self:
        """Check the options of `solve`, read the problem, and choose the first angles."""
        device, changes = options.pop("device", None), take_problem_options(options)
        settings, problem = Settings.of(options), load_problem(problem, k)
        problem = replace(problem, **changes) if changes else problem
        own_rule = options["gauge"] if settings.gauge == "own" else None
        own_sampler = options["sampler"] if settings.sampler == "qiskit" else None
        setup = cls(problem, None, settings, Angles((0,), (0,)), None, own_rule, own_sampler)
        setup._check()
        given = settings.layers, settings.gamma, settings.beta
        if settings.warm_start != "none" and settings.sampler != "uniform":
            kind, strength = settings.warm_start, settings.warm_strength
            warm = choose_warm_start(problem, kind, strength, *given, shots=settings.shots)
            setup = replace(setup, warm=warm)
            given = 1, None, None  # Angles that are given are those of the warm rounds.
        if settings.encoding != "qudit":
            qubits = setup.qubit_sampler()
            if qubits.gauge_rule(options.get("gauge")) == "none":
                setup = replace(setup, settings=Settings.of({**options, "gauge": "none"}))
            if settings.sampler != "uniform":
                setup = replace(setup, angles=qubits.encoding.angles(*given))
        elif settings.on_device or settings.gauge == "cheapest":
            compiler = setup._new_compiler(device or "grid", *given)
            setup._compilers[compiler.angles, False] = compiler
            return replace(setup, device=compiler.device, angles=compiler.angles)
        elif settings.sampler != "uniform":
            setup = replace(setup, angles=choose_angles(problem, *given))
        if device is not None:
            warn("the device is not used: only qudits with the device sampler are compiled for it")
        return setup

    def _check(self) -> None:
        """What needs the problem as well as the options."""
        settings, levels = self.settings, max(map(len, self.problem.domains))
        if settings.rates is not None and len(settings.rates) < levels:
            raise InputError(f"rates has {len(settings.rates)} levels, but a qudit has {levels}")
        _, off_vacuum = self.start, any(self.attractor)
        if (
            off_vacuum
            and settings.on_device
            and settings.sampler == "device"
            and settings.loss_in == "delay"
        ):
            warn("a delay pulls the simulated device to vacuum; only software loss pulls elsewhere")
        if settings.sampler == "uniform" and (settings.dephasing or settings.fidelity < 1):
            warn("dephasing and fidelity are not used: the uniform sampler has no circuit")
        if settings.sampler == "uniform" and settings.warm_start != "none":
            warn("the uniform sampler has no circuit to start warm; its classical twin is twin")
        require_room(self.problem, settings.shots + settings.tune_shots)

    def changed(self, **settings: Any) -> Self:
        """The same but for some options. Whatever has been compiled is shared."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    @cached_property
    def attractor(self) -> tuple[int, ...]:
        """As given; otherwise vacuum, or the level that the given rates fill most."""
        settings = self.settings
        if (
            settings.attractor is None
            and settings.rates is not None
            and settings.warm_start == "none"
        ):
            return tuple(fullest_level(len(d), settings.rates) for d in self.problem.domains)
        return check_attractor(self.problem, settings.attractor)

    @cached_property
    def start(self) -> tuple[int, ...] | None:
        """The target of the first round."""
        target = self.settings.target
        return None if target is None else from_labels(self.problem, target, "the target")

    def warm_at(self, target: tuple[int, ...] | None) -> WarmStart | None:
        """The warm start of a round with this target, if it has one."""
        return None if target is None or self.settings.sampler == "uniform" else self.warm

    def loss(self, first: bool, aimed: bool) -> float:
        """By default there is none until there is a target for it to pull towards.

        A warm start is near the target already, and needs none.
        """
        settings = self.settings
        if first and settings.first_loss is not None:
            return settings.first_loss
        if settings.loss is not None:
            return settings.loss
        return default_loss(self.problem) if aimed and not self.warm_at(()) else 0.0

    def gauge(self, target: tuple[int, ...] | None, current: Gauge | None) -> Gauge:
        rule: str | GaugeRule = self.own_rule or self.settings.gauge
        if rule == "own":
            raise InputError("this run has a gauge rule of its own: pass it to Run.load as gauge")
        if rule == "cheapest":
            return cheapest_gauge(self.compiler(self.angles), target, self.attractor)
        return choose_gauge(self.problem, target, rule, attractor=self.attractor, current=current)

    def schedule(self, request: Request) -> Schedule:
        """The last one is kept, since it is both saved and sampled."""
        warm = self.warm_at(request.target) is not None
        key = request.angles, warm, request.gauge, request.loss
        if key not in self._compiled:
            compilation = self.compiler(request.angles, warm).compile(
                request.gauge, loss=request.loss
            )
            self._compiled.clear()
            self._compiled[key] = compilation.schedule
        return self._compiled[key]

    def qubit_sampler(self) -> "QubitSampler":
        from fockstack.ndar.samplers.qubits import QubitSampler  # Qudits need not wait for Qiskit.

        settings = self.settings
        sampler = self.own_sampler if settings.sampler == "qiskit" else settings.sampler
        options = settings.model_dump(
            include={"gate_damping", "xy_mixer", "thermal", "dephasing", "fidelity"}
        )
        options["attractor"] = settings.attractor and self.attractor
        return QubitSampler(self.problem, settings.encoding, sampler, **options)

    def compiler(self, angles: Angles, warm: bool = False) -> "Compiler":
        """The first angles keep their compilers; of tuned angles, only the latest do."""
        if (angles, warm) not in self._compilers:
            first = {(self.angles, False), (self.warm and self.warm.angles, True)}
            for earlier in self._compilers.keys() - first:
                del self._compilers[earlier]
            given = self.device or "grid", None, angles.gamma, angles.beta
            start = self.warm.start if warm and self.warm else None
            self._compilers[angles, warm] = self._new_compiler(*given, start)
        return self._compilers[angles, warm]

    def _new_compiler(
        self,
        device: PathLike | Device,
        layers: int | None,
        gamma: LayerAngles,
        beta: LayerAngles,
        start: Start | None = None,
    ) -> "Compiler":
        from fockstack.compiler.frontends.qaoa_compiler import Compiler  # Slow: it needs Numba.

        gates = self.settings.model_dump(include=set(COMPILE_OPTIONS), exclude_defaults=True)
        gates |= {"warm_start": start.kind, "warm_strength": start.strength} if start else {}
        return Compiler(self.problem, device=device, layers=layers, gamma=gamma, beta=beta, **gates)


def default_loss(problem: Problem) -> float:
    """Each photon that is left moves a variable off the target, and a few at a time do best."""
    photons = sum(len(domain) - 1 for domain in problem.domains) / 2
    return min(max(round(1 - _PHOTONS_LEFT / max(photons, 1), 3), _LEAST_LOSS), _MOST_LOSS)


def require_room(problem: Problem, shots: int) -> None:
    work = f"A round of {shots} shots of {len(problem.names)} variables"
    require_memory(_BYTES_PER_VALUE * shots * len(problem.names), work, "Take fewer shots.")
