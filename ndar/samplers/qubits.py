"""NDAR's shots from a qubit encoding."""

from typing import Any

import numpy as np

from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory
from fockstack.ndar.samplers.noise import ladder
from fockstack.ndar.samplers.protocol import Request, Shots
from fockstack.problems.problem import Problem
from fockstack.qaoa.encodings.backends import Aer, Given, Ideal, Uniform
from fockstack.qaoa.encodings.encoding import ONE_HOT_CANNOT_REMAP, codes_of, encode

_BYTES_PER_BIT = 24


class QubitSampler:
    """`sampler` is "device" (Aer), "ideal", "uniform" or a Qiskit sampler.

    Damping just before a measurement only moves populations, so a request's `loss` is applied to
    the measured bits. That is exact, and serves every sampler alike. It pulls each qubit to 0, or
    to its bit in the string of the `attractor`'s value, and a `thermal` bath also pushes it back.
    """

    def __init__(
        self,
        problem: Problem,
        encoding: str,
        sampler: Any = "device",
        *,
        gate_damping: float = 0.0,
        xy_mixer: str = "ring",
        thermal: float = 0.0,
        dephasing: float = 0.0,
        fidelity: float = 1.0,
        attractor: tuple[int, ...] | None = None,
    ) -> None:
        if gate_damping and sampler != "device":
            raise InputError(
                f"gate_damping is {gate_damping:g}, but only the device sampler, Aer, applies it"
            )
        self.encoding = encode(problem, encoding=encoding, xy_mixer=xy_mixer)
        self._thermal, self._attractor = thermal, attractor
        self._pulled_to = np.zeros(self.encoding.qubits, dtype=bool)
        if attractor is not None:
            words = zip(codes_of(self.encoding), attractor, strict=True)
            self._pulled_to = np.concatenate([code.words[level] for code, level in words])
        self._backend: Uniform | Ideal | Aer | Given
        if sampler == "uniform" or not self.encoding.qubits:
            self._backend = Uniform()
        elif sampler == "ideal":
            self._backend = Ideal(self.encoding, dephasing, fidelity)
        elif sampler == "device":
            self._backend = Aer(self.encoding, gate_damping)
        else:
            self._backend = Given(self.encoding, sampler)

    def gauge_rule(self, asked: Any) -> Any:
        """The rule to run with, given the one that the user asked for, if any."""
        if self.encoding.name == "one-hot" and self._attractor is None:
            if asked not in (None, "none"):
                raise InputError(ONE_HOT_CANNOT_REMAP)
            return "none"
        if asked == "cheapest":
            raise InputError("gauge is 'cheapest', but that rates pulses, which qubits do not have")
        return asked or "ladder"

    def sample(self, request: Request) -> Shots:
        rng, encoding = np.random.default_rng(request.seed), self.encoding
        work = f"A round of {request.shots} shots of {encoding.qubits} qubits"
        require_memory(_BYTES_PER_BIT * request.shots * encoding.qubits, work, "Take fewer shots.")
        if request.target is not None:
            encoding = encoding.gauged(request.target, request.gauge, self._attractor)
        bits = self._backend.run(encoding, request.angles, request.shots, rng)
        moves, draws = ladder(2, request.loss, self._thermal), rng.random(bits.shape)
        away = np.where(bits ^ self._pulled_to, draws >= moves[0, 1], draws < moves[1, 0])
        bits = away ^ self._pulled_to
        return Shots(encoding.decode(bits), encoding.correct(bits, int(rng.integers(2**62))))
