"""Gates on a subspace as targets: given inputs and outputs, or a logical gate on a code."""

import os
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.compiler.frontends.named_states import CODES, named_code
from fockstack.compiler.frontends.targets import (
    ROUNDING,
    Levels,
    SynthesisTarget,
    cropped,
    given_sizes,
    is_file,
    load_array,
    orthonormal,
    untruncated_target,
)


def read_state_map(
    outputs: Any, inputs: Any, levels: Levels, qudits: int | None, tolerance: float
) -> SynthesisTarget:
    """Each input goes to its output. They need not be orthogonal, but overlaps must be kept."""
    sizes = given_sizes(levels)
    before, after = _listed(inputs, "inputs"), _listed(outputs, "the target")
    if len(before) != len(after):
        raise InputError(f"there are {len(before)} inputs, but the target has {len(after)} states")
    both, shape = _columns([*before, *after], sizes, qudits)
    first, second = np.hsplit(both, 2)
    overlaps = first.conj().T @ first
    if (miss := abs(overlaps - second.conj().T @ second).max()) > ROUNDING:
        raise InputError(
            f"the outputs' overlaps differ from the inputs' by {miss:.2g}, so no gate takes the "
            f"ones to the others; the limit is {ROUNDING:g}"
        )
    weights, mixtures = np.linalg.eigh(overlaps)
    basis = (mixtures / np.sqrt(abs(weights) + 1e-300))[:, weights > ROUNDING]
    target = SynthesisTarget("subspace gate", orthonormal(second @ basis), shape, first @ basis)
    return cropped(target, sizes, tolerance)


def read_logical_gate(
    gate: Any, code: Any, levels: Levels, qudits: int | None, tolerance: float
) -> SynthesisTarget:
    sizes, shape = given_sizes(levels), tuple[int, ...]()
    if isinstance(code, str) and not is_file(code):
        if code.lower().partition(":")[0] not in CODES:
            raise InputError(
                f"the code is {code!r}, but must be states or one of {', '.join(CODES)}"
            )
        words = named_code(code)
    else:
        words, shape = _columns(_listed(code, "the code"), sizes, qudits)
    count = words.shape[1]
    if (miss := abs(words.conj().T @ words - np.eye(count)).max()) > ROUNDING:
        raise InputError(
            f"the code words are {miss:.2g} from orthonormal; the limit is {ROUNDING:g}"
        )
    named = isinstance(gate, str) and not is_file(gate)
    pair = named and gate.lower() in ("csum", "cz", "swap")
    logical = untruncated_target(gate, (round(count**0.5) if pair else count,) * named, None)
    if len(logical.columns) != count:
        raise InputError(
            f"the target has {len(logical.columns)} rows, but the code has {count} words"
        )
    words, shape = orthonormal(words), shape or (len(words),)
    if qudits not in (None, len(shape)):
        raise InputError(f"{qudits} modes are given, but the code needs {len(shape)}")
    inputs = None if logical.is_state else words
    target = SynthesisTarget(f"logical {logical.label}", words @ logical.columns, shape, inputs)
    return cropped(target, sizes, tolerance)


def _listed(states: Any, what: str) -> list[Any]:
    """A sequence of states, the rows of an array or of a .npy file, or one state alone."""
    if isinstance(states, str | os.PathLike) and is_file(states):
        states = load_array(states)
    if isinstance(states, str) or hasattr(states, "dims"):
        return [states]
    if isinstance(states, np.ndarray):
        states = list(np.atleast_1d(states))
    if not isinstance(states, list | tuple) or not states:
        raise InputError(f"{what} must be a list of states")
    return [states] if isinstance(states[0], int | float | complex | np.number) else list(states)


def _columns(
    states: list[Any], sizes: tuple[int, ...], qudits: int | None
) -> tuple[Array, tuple[int, ...]]:
    """The states side by side, on levels that hold them all."""
    read = [untruncated_target(state, sizes, qudits) for state in states]
    if not all(state.is_state and len(state.sizes) == len(read[0].sizes) for state in read):
        raise InputError("a gate on a subspace is given by states, all on the same number of modes")
    shape = tuple(map(int, np.max([state.sizes for state in read], axis=0)))
    padded = [
        np.pad(s.columns.reshape(s.sizes), [(0, n) for n in np.subtract(shape, s.sizes)]).ravel()
        for s in read
    ]
    return np.column_stack(padded), shape
