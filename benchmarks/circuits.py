"""The tables of docs/results/circuits.md. Arguments choose among random, entanglers and logical."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import unitary_group

import fockstack
from fockstack.compiler.frontends.subspaces import read_logical_gate
from fockstack.compiler.synthesis.two_qudit import completed, entanglers, synthesize_pair

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from random_circuits import LIBRARIES, keyed
from reference import replay, total_variation

CIRCUITS = [
    ("qiskit", (2, 2), 6, (1, 2), "snap"),
    ("qiskit", (2, 2, 2), 8, (1, 2), "snap"),
    ("cirq", (2, 3), 6, (1, 2), "snap"),
    ("cirq", (3, 4, 2), 6, (1,), "snap"),
    ("mqt.qudits", (4, 3), 6, (1,), "auto"),
    ("mqt.qudits", (3, 2, 3), 4, (1,), "auto"),
]


def random() -> None:
    print(
        "| Library | Levels | Seed | Entanglers | µs | Total variation | CPU s |\n"
        + "|---" * 7
        + "|"
    )
    for library, sizes, gates, seeds, mixer_gates in CIRCUITS:
        for seed in seeds:
            circuit, wanted = LIBRARIES[library](seed, sizes, gates)
            start = time.process_time()
            compiled = fockstack.compile_circuit(circuit, mixer_gates=mixer_gates)
            seconds, schedule = time.process_time() - start, compiled.schedule
            found = fockstack.simulate(compiled, noise=False).probabilities
            distance = f"{total_variation(found, keyed(wanted)):.4f}"
            if sizes == (2, 3):
                plain = replay(schedule, cutoff=14)["probabilities"]
                distance += f"; {total_variation(plain, keyed(wanted)):.4f} in `replay.py`"
            count = sum(
                len(g.wires) == 2 and hasattr(g, "phases") for g in compiled.stages["merge"].gates
            )
            cells = (
                library,
                ", ".join(map(str, sizes)),
                seed,
                count,
                f"{schedule.body_ns / 1e3:.0f}",
            )
            print("|", " | ".join(map(str, (*cells, distance, f"{seconds:.0f}"))), "|", flush=True)


def generic_entanglers() -> None:
    print("| Levels | Entanglers | CPU s |\n|---|---|---|")
    for sizes in ((2, 2), (2, 3), (3, 3), (4, 3), (4, 4), (5, 5), (7, 6)):
        matrix, start = unitary_group.rvs(sizes[0] * sizes[1], random_state=1), time.process_time()
        count = entanglers(synthesize_pair(matrix, sizes, np.eye(len(matrix)), 1, 0))
        print(f"| {sizes[0]} × {sizes[1]} | {count} | {time.process_time() - start:.1f} |")


def logical() -> None:
    target = read_logical_gate("hadamard", "binomial", None, None, 1e-4)
    assert target.inputs is not None
    whole, (before, after) = (
        completed(target.columns, target.inputs),
        (target.inputs, target.columns),
    )
    print(
        "| Device | Made as | Gates | µs | Error on the code | Without noise |\n" + "|---" * 6 + "|"
    )
    for device in ("yale-snap",):
        both = {
            "subspace gate": fockstack.synthesize("hadamard", code="binomial", device=device),
            "unitary": fockstack.synthesize(whole, device=device),
        }
        for name, compiled in both.items():
            # Both are judged on the code alone, which is all that a lab would ask of either.
            (record,) = compiled.schedule.gates
            ideal = (after @ before.conj().T).ravel()
            on_code = {"kind": "unitary", "real": tuple(ideal.real), "imag": tuple(ideal.imag)}
            schedule = compiled.schedule.model_copy(
                update={"gates": (record.model_copy(update=on_code),)}
            )
            (check,) = fockstack.verify(schedule, effort=60).gates
            gates = ", ".join(f"{n} {kind}" for kind, n in compiled.gate_counts.items() if n)
            errors = (
                f"{1 - check.fidelity:.4f} ({check.fidelity_of}) | {check.coherent_infidelity:.1e}"
            )
            print(
                f"| `{device}` | {name} | {gates} | {schedule.body_ns / 1e3:.2f} | {errors} |",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    tables = {"random": random, "entanglers": generic_entanglers, "logical": logical}
    for name in sys.argv[1:] or tables:
        tables[name]()
