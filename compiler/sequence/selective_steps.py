"""Steps that tell Fock levels apart: SNAPs, and the mapping of parity."""

import math
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.sequence.frames import padded
from fockstack.compiler.sequence.rotations import (
    as_fragment,
    broadband_samples,
    entangle,
    joint_populations,
    seen_from_the_middle,
    weighted_lines,
)
from fockstack.compiler.sequence.timeline import Timeline, operation
from fockstack.devices.hamiltonian import KHZ, energies
from fockstack.pulses import selective
from fockstack.pulses.fragment import Fragment, in_turn


def snap(line: Timeline, ancilla: str, mode: str, phases: Array) -> None:
    """Unless only some shots play it, it also takes away the frame and its own Kerr phase."""
    device, label, filled = line.device, f"snap {mode}", line.filled(ancilla)
    if mode not in filled:
        return  # On vacuum a SNAP is a global phase.
    filled = {mode: filled.pop(mode), **filled}
    elements, shape = [ancilla, *line.modes_of(ancilla)], tuple(map(len, filled.values()))
    selective.require_few_lines(ancilla, dict(zip(filled, shape, strict=True)))
    start_ns, wanted = line.start_ns(elements), padded(phases, shape[0])
    drift = energies(device, dict(zip(filled, shape, strict=True)))
    if not line.condition:
        wanted = wanted - line.frames[mode].nonlinear(device, mode, shape[0], start_ns)
    lines = selective.lines_of(device, ancilla, tuple(filled), joint_populations(filled))
    undone = 0 * drift if line.condition else drift
    pulse = selective.snap_pulse(
        device, ancilla, lines, np.round(wanted, 6)[lines.fock[:, 0]], undone[tuple(lines.fock.T)]
    )
    duration_ns = pulse.fragment.duration_ns
    table = wanted.reshape(-1, *[1] * (len(shape) - 1)) - (drift - undone) * duration_ns
    ideal = operation("phases", filled, (start_ns, start_ns + duration_ns), wrapped(table), shape)
    line.add(label, elements, pulse.fragment, [ideal], error=pulse.error)
    if not line.condition:
        line.frames[mode].restart(start_ns + duration_ns)
        for spectator in list(filled)[1:]:
            line.frames[spectator].since_ns += duration_ns
    line.photons(mode).transform(np.diag(np.exp(1j * phases)))
    if line.condition:
        line.photons(mode).dephase()


def map_parity(line: Timeline, ancilla: str, mode: str) -> None:
    """Excite the ancilla on odd photon numbers: by Ramsey's method, or else line by line."""
    device, label, filled = line.device, f"parity {mode}", line.filled(ancilla, 1e-5)
    filled = {mode: filled.pop(mode, np.ones(1)), **filled}
    elements, shape = [ancilla, *line.modes_of(ancilla)], tuple(map(len, filled.values()))
    fragment, error = _ramsey_parity(line, ancilla, mode, filled)
    noise = float(error_rate(device, ancilla, np.array([0.5, 0.5])))
    left = np.zeros(shape)
    if error > 2 * noise * fragment.duration_ns + 1e-3:
        try:
            selective.require_few_lines(ancilla, dict(zip(filled, shape, strict=True)))
            lines = selective.lines_of(device, ancilla, tuple(filled), joint_populations(filled))
            odd = lines.fock[:, 0] % 2
            comb = selective.flip_pulse(device, ancilla, lines, odd == 1)
        except CompileError:
            comb = None
        extra_ns = comb.fragment.duration_ns - fragment.duration_ns if comb else 0
        if comb and comb.error + noise * extra_ns < error:
            fragment, error = comb.fragment, comb.error
            left[tuple(lines.fock.T)] = np.angle(comb.states[-1, np.arange(len(odd)), odd])
    start_ns = line.start_ns(elements)
    ideal = operation("parity", [ancilla, mode], (start_ns, start_ns + fragment.duration_ns))
    line.add(label, elements, fragment, [ideal], error=error, populations_only=True)
    if left.any():
        line.frames[mode].add(left.reshape(shape[0], -1)[:, 0])
    entangle(line, ancilla)


def _ramsey_parity(
    line: Timeline, ancilla: str, mode: str, filled: Mapping[str, Array]
) -> tuple[Fragment, float]:
    """Two opposite π/2 pulses, 1/(2χ) apart, and the probability of the wrong result."""
    device, step_ns = line.device, line.device.timing.step_ns
    chi = next(KHZ * link.chi_khz for link in device.links(ancilla) if link.mode == mode)
    if not chi:
        raise CompileError(f"chi_khz of {mode} is 0, so {ancilla} cannot find its parity")
    samples, _ = broadband_samples(line, ancilla, math.pi / 2)
    apart_ns = step_ns * max(round(math.pi / abs(chi) / step_ns), len(samples))
    weights, ladders = weighted_lines(line, ancilla, filled)
    odd = np.indices(tuple(map(len, filled.values())))[0].ravel() % 2
    out, back = (seen_from_the_middle(s, step_ns, ladders) for s in (samples, -samples))
    between = np.exp(-1j * apart_ns * ladders[:, :2])
    final = np.einsum("lij,lj,lj->li", back, between, out[:, :, 0])
    error = 1 - float(weights @ abs(final[np.arange(len(odd)), odd]) ** 2)
    first, second = (as_fragment(line, ancilla, samples, phase) for phase in (0, math.pi))
    return in_turn([Fragment(first.pulses, apart_ns), second]), error
