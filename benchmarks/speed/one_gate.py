"""A one-qudit gate on the state of 14 qutrits, beside one copy of that state."""

from functools import partial

import numpy as np
from measure import Row, Timing, timed
from scipy.stats import unitary_group

from fockstack.simulation.sampler.qudit_kernels import apply_to_qudits


def run(quick):
    qutrits, rng = 11 if quick else 14, np.random.default_rng(0)
    core = rng.standard_normal(2 * 3**qutrits, np.float32)
    gate = unitary_group.rvs(3, random_state=rng).astype(np.complex64)
    spare, zeros = core.copy(), (np.complex64(0),) * 3
    gates, copies, error = [], [], 0.0
    for inner in (3**axis for axis in range(qutrits)):
        state = (core[: 3**qutrits] + 1j * core[3**qutrits :]).reshape(-1, 3, inner)
        expected = np.moveaxis(np.tensordot(gate, state, (1, 1)), 0, 1).ravel()
        found, shape = core.copy(), (len(state), 3, 1, 1, inner)
        gates.append(timed("", partial(apply_to_qudits, core, gate, shape, zeros), 15))
        copies.append(timed("", lambda: np.copyto(spare, core), 15).seconds)
        apply_to_qudits(found, gate, shape, zeros)
        error = max(error, abs(found - np.concatenate([expected.real, expected.imag])).max())
    seconds = [timing.seconds for timing in gates]
    copy = [Timing("numpy.copyto", float(np.median(copies)))]
    note = f"{core.nbytes / 1e6:.0f} MB in single precision, one thread on each side"
    return [
        Row(
            f"One-qudit gate on {qutrits} qutrits, {which}",
            Timing("Fockstack", float(pick(seconds)), gates[0].compile_seconds, float(error)),
            copy,
            1 / 1.5,
            bool(error < 1e-5),
            note,
        )
        for which, pick in (("mean of all axes", np.mean), ("slowest axis", np.max))
    ]
