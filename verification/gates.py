"""Judge each gate against its record. Gates that are the same experiment share a simulation."""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from fockstack.common.progress import showing, track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Schedule
from fockstack.verification.budget import SOURCES, idle_error
from fockstack.verification.detuned import drifts_met
from fockstack.verification.report import GateCheck
from fockstack.verification.response import Response, respond
from fockstack.verification.trial import Trial
from fockstack.verification.windows import Window, phase_factors, support_of

Responses = dict[Hashable, tuple[int, Response]]
"""The distinct gates simulated so far, each with its number."""

_MARGIN_ON_DECLARED = 1.1


def check_gates(
    schedule: Schedule,
    windows: Sequence[Window],
    tolerance: float,
    effort: float,
    responses: Responses,
) -> Iterator[GateCheck]:
    for window in track(windows, "verifying gates"):
        gate = window.gate
        levels_in = dict(zip(gate.modes, gate.levels_in, strict=True))
        times = gate.start_ns, gate.stop_ns
        trial = Trial.of(schedule, window.plays, levels_in, gate.ancillas, *times, window.readings)
        before, after = (
            phase_factors(trial.turns[m] * np.arange(n) for m, n in zip(gate.modes, s, strict=True))
            for s in (gate.levels_in, gate.levels_out)
        )
        target, drifts = window.target() * before / after[:, None], drifts_met(trial)
        support = support_of(target)
        projector = np.round(support @ support.conj().T, 6) + 0j
        if (key := (trial.key, *drifts, gate.levels_out, projector.tobytes())) not in responses:
            probe = phase_factors(window.frames_in) / before
            probe = probe if support.shape[1] == len(probe) else support.sum(axis=1)
            with showing(None):
                probe = probe / math.sqrt(support.shape[1])
                responses[key] = (
                    len(responses),
                    respond(trial, gate.levels_out, support, probe, effort),
                )
        number, response = responses[key]
        after_drifts = [
            (response.infidelity(target, operators=operators), str(drift))
            for operators, drift in zip(response.drifted or (), drifts.values(), strict=False)
        ]
        infidelity = response.infidelity(target)
        limit = tolerance + _MARGIN_ON_DECLARED * (gate.coherent_error or 0.0)
        idling = sum(
            idle_error(schedule.device, mode, levels, window.waits_ns[mode])
            for mode, levels in zip(gate.modes, gate.levels_out, strict=True)
        )
        coherent = response.infidelity(target, response.inputs)
        budget = {"coherent": coherent, **response.errors, "idling": idling}
        budget["slow_noise"] = response.slow_noise(target)
        worst = max(after_drifts, default=(None if response.drifted is None else infidelity, None))
        yield GateCheck(
            label=gate.label,
            modes=gate.modes,
            start_ns=gate.start_ns,
            stop_ns=gate.stop_ns,
            passed=infidelity <= limit,
            coherent_infidelity=infidelity,
            limit=limit,
            fidelity=response.fidelity(target),
            fidelity_of=response.measure,
            postselected_fidelity=response.fidelity(target, True) if response.kept else None,
            kept=response.kept,
            drift_infidelity=worst[0],
            worst_drift=worst[1],
            leakage=response.leakage,
            ancilla_excited=response.ancilla_excited,
            budget={source: budget[source] for source in SOURCES},
            cutoffs=response.cutoffs,
            population_at_cutoff=response.population_at_cutoff,
            ancilla_levels=ANCILLA_LEVELS + (response.peaks[0] > 0),
            f_population=response.peaks[0],
            h_population=response.peaks[1],
            simulation=number,
            states=tuple(
                state * np.exp(1j * trial.turns[mode] * np.subtract(*np.indices(state.shape)))
                for mode, state in zip(gate.modes, response.states, strict=True)
            ),
        )
