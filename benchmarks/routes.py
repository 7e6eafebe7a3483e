"""The table of docs/results/gates.md: python benchmarks/routes.py [snap] [sideband]"""

import sys
import time
import warnings

from scipy.stats import unitary_group

import fockstack as fs

CASES = {"snap": ("yale-snap", (2, 3, 4, 6, 8)), "sideband": ("rutgers", (2, 3, 4, 5))}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FockstackWarning)
    print("| Gates | Device | d | Count | µs | Error without noise | Estimated fidelity | CPU s |")
    for name in sys.argv[1:] or CASES:
        device, sizes = CASES[name]
        for d in sizes:
            start, target = time.process_time(), unitary_group.rvs(d, random_state=d)
            compiled = fs.synthesize(target, device=device, mixer_gates=name)
            print(
                f"| `{name}` | `{device}` | {d} | {compiled.gate_counts[name]} "
                f"| {compiled.schedule.body_ns / 1e3:.1f} "
                f"| {compiled.error_budget['coherent']:.1e} "
                f"| {compiled.estimated_fidelity:.3f} | {time.process_time() - start:.0f} |",
                flush=True,
            )
