"""Ways to get bit strings from an encoding. Each gives shots × qubits, with qubit 0 first."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorSampler

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError, TooLargeError
from fockstack.common.machine import require_memory
from fockstack.common.progress import track
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings.code import signs
from fockstack.qaoa.encodings.encoding import Encoding, codes_of, on_valid_strings
from fockstack.qaoa.partial_mixers import PartialMixerState

_AMPLITUDES_A_BATCH = 2**21


def basic_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """In CX and one-qubit gates, with every pair of qubits joined."""
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=2, seed_transpiler=0)


class Uniform:
    """Every valid string equally often: the initial state, with no layer after it."""

    def run(self, gauged: Encoding, angles: Angles, shots: int, rng: np.random.Generator) -> Array:
        return np.hstack([rng.choice(code.words, shots) for code in codes_of(gauged)])


class Ideal:
    """The circuit, worked out on the valid strings alone, which dephasing does not leave.

    Before each mixer a qubit loses its coherence with probability `dephasing`. A share
    1 − `fidelity` of the shots is replaced by uniform ones.
    """

    def __init__(self, encoding: Encoding, dephasing: float = 0.0, fidelity: float = 1.0) -> None:
        self._dephasing, self._fidelity = dephasing, fidelity
        logical, mixers = on_valid_strings(encoding)
        try:
            self._state = PartialMixerState(logical.tables, mixers)
        except TooLargeError as error:
            raise TooLargeError(f"{_size(encoding)}. {error}") from None

    def run(self, gauged: Encoding, angles: Angles, shots: int, rng: np.random.Generator) -> Array:
        codes = codes_of(gauged)
        if self._dephasing:  # A Z on half of those occasions does that. Each mask says where.
            shape = shots, angles.layers
            flips = [rng.random((*shape, code.qubits)) < self._dephasing / 2 for code in codes]
            masks = np.stack([own @ (1 << np.arange(own.shape[-1])) for own in flips], axis=-1)

            def kick(i: int, mask: int) -> Array:
                return signs(codes[i].words, (mask >> np.arange(codes[i].qubits) & 1) == 1)

            levels = self._state.draw_kicked(angles.gamma, angles.beta, kick, masks, rng)
        else:
            levels = self._state.draw(angles.gamma, angles.beta, shots, rng)
        bits = np.hstack([code.words[row] for code, row in zip(codes, levels.T, strict=True)])
        if self._fidelity < 1:
            lost = rng.random(shots) >= self._fidelity
            bits[lost] = Uniform().run(gauged, angles, int(lost.sum()), rng)
        return bits


class Aer:
    """The circuit in Aer, where each qubit of a CX then decays with probability `gate_damping`."""

    def __init__(self, encoding: Encoding, gate_damping: float) -> None:
        from qiskit_aer.noise import NoiseModel, amplitude_damping_error

        _require_state(encoding, 16)
        self._noise = None
        if gate_damping:
            damping = amplitude_damping_error(gate_damping)
            self._noise = NoiseModel()
            self._noise.add_all_qubit_quantum_error(damping.tensor(damping), "cx")

    def run(self, gauged: Encoding, angles: Angles, shots: int, rng: np.random.Generator) -> Array:
        from qiskit_aer.primitives import SamplerV2

        circuit = basic_gates(_measured(gauged, angles))
        # With noise each shot is a run of its own, so batches let progress show.
        step = max(2, _AMPLITUDES_A_BATCH >> gauged.qubits) if self._noise else shots
        options = {"backend_options": {"noise_model": self._noise}}
        batches = []
        for start in track(range(0, shots, step), "sampling"):
            sampler = SamplerV2(seed=int(rng.integers(2**62)), options=options)
            batches.append(_sample(sampler, circuit, min(step, shots - start)))
        return np.vstack(batches)


class Given:
    """A user's Qiskit sampler. If it names a backend, circuits are transpiled for that."""

    def __init__(self, encoding: Encoding, sampler: Any) -> None:
        if isinstance(sampler, StatevectorSampler):
            _require_state(encoding, 64)
        # Aer's own sampler has no public name for its backend.
        backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
        self._sampler, self._backend = sampler, backend() if callable(backend) else backend
        most = getattr(self._backend, "num_qubits", None)
        if most and encoding.qubits > most:
            raise TooLargeError(f"{_size(encoding)}, but the sampler's backend has {most}")

    def run(self, gauged: Encoding, angles: Angles, shots: int, rng: np.random.Generator) -> Array:
        circuit = _measured(gauged, angles)
        if self._backend is None:
            return _sample(self._sampler, basic_gates(circuit), shots)
        fitted = transpile(circuit, self._backend, optimization_level=2, seed_transpiler=0)
        return _sample(self._sampler, fitted, shots)


def _measured(encoding: Encoding, angles: Angles) -> QuantumCircuit:
    return encoding.circuit(gamma=angles.gamma, beta=angles.beta).measure_all(inplace=False)


def _sample(sampler: Any, circuit: QuantumCircuit, shots: int) -> Array:
    try:
        result = sampler.run([circuit], shots=shots).result()
    except QiskitError as error:
        raise CompileError(f"the Qiskit sampler refused the circuit: {error.message}") from None
    try:
        return np.asarray(result[0].data.meas.to_bool_array("little"))
    except (AttributeError, TypeError):
        kind = type(sampler).__name__
        raise InputError(f"sampler is a {kind}, but must follow Qiskit's SamplerV2") from None


def _size(encoding: Encoding) -> str:
    return f"The {encoding.name} encoding takes {encoding.qubits} qubits"


def _require_state(encoding: Encoding, bytes_each: int) -> None:
    require_memory(
        bytes_each << encoding.qubits,
        f"{_size(encoding)}, whose state",
        "Use a smaller problem, the ideal sampler, which holds only the valid strings, or the "
        "uniform one, which holds no state.",
    )
