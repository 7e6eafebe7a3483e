"""What `verify` found, in figures: errors by source, and the states that a gate leaves."""

import numpy as np
import qutip as qt
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from fockstack.common.arrays import Array
from fockstack.common.display import View
from fockstack.common.wording import counted
from fockstack.plots.drawing import BLUE, WIDTH, Drawing, bars, literal, message
from fockstack.verification.report import GateCheck, Verification, WholeCheck

_MOST_MODES, _MOST_PROBLEMS = 2, 5
_FAINTEST = 1e-5


def verification_view(result: Verification) -> View:
    facts = {}
    if gates := result.gates:
        worst = min(gates, key=lambda gate: gate.fidelity)
        distinct = len({gate.simulation for gate in gates})
        coherent = max(gate.coherent_infidelity for gate in gates)
        facts["Checked"] = f"{counted(len(gates), 'gate')}, {distinct} of them distinct"
        facts["Largest infidelity without noise"] = f"{coherent:.1e}"
        facts["Lowest fidelity"] = f"{worst.fidelity:.4f} ({worst.label}; {worst.fidelity_of})"
        facts["Largest leakage"] = f"{max(gate.leakage for gate in gates):.1e}"
        if drifted := [g.drift_infidelity for g in gates if g.drift_infidelity is not None]:
            facts["Largest infidelity after a drift"] = f"{max(drifted):.1e}"
    if result.whole and result.whole.fidelity is not None:
        facts["Fidelity of the final state"] = f"{result.whole.fidelity:.4f}"
        facts |= _postselected(result.whole)
    facts |= {f"Problem {n}": text for n, text in enumerate(result.problems[:_MOST_PROBLEMS], 1)}
    if (more := len(result.problems) - _MOST_PROBLEMS) > 0:
        facts["Further problems"] = str(more)
    facts |= {f"Note {number}": text for number, text in enumerate(result.notes, 1)}
    sources = {
        source.replace("cross_kerr", "cross-Kerr").replace("_", " "): [error]
        for source, error in result.budget.items()
        if error
    }
    quantity = "first-order infidelity by source, summed over the gates"
    drawing = bars(sources, {"": BLUE}, quantity) if sources else message("No gates")
    return View(f"Verification {'passed' if result.passed else 'failed'}", facts, drawing)


def gate_view(gate: GateCheck) -> View:
    facts = {
        "Infidelity without noise": f"{gate.coherent_infidelity:.1e} (limit {gate.limit:.1e})",
        "Fidelity": f"{gate.fidelity:.4f} ({gate.fidelity_of})",
        **_postselected(gate),
        "Leakage": f"{gate.leakage:.1e}",
    }
    if gate.worst_drift:
        facts["After the worst drift"] = f"{gate.drift_infidelity:.1e} ({gate.worst_drift})"
    return View(f"{gate.label}: {'passed' if gate.passed else 'failed'}", facts, _states(gate))


def _postselected(check: GateCheck | WholeCheck) -> dict[str, str]:
    if check.postselected_fidelity is None or check.kept == 1:
        return {}
    return {"Post-selected": f"{check.postselected_fidelity:.4f}, keeping {check.kept:.1%}"}


def wigner(state: Array, reach: float, points: int = 101) -> Array:
    """W(α) for |Re α| and |Im α| up to `reach`, with Im α along the rows; vacuum peaks at 2/π."""
    axis = np.linspace(-reach, reach, points)
    return np.asarray(qt.wigner(qt.Qobj(state), axis, axis, g=2))


def _states(gate: GateCheck) -> Drawing:
    """The gate's own modes come first, and any further ones are spectators."""
    states = dict(zip(gate.modes[:_MOST_MODES], gate.states, strict=False))
    noisy = "without noise" if gate.fidelity_of == "first-order process" else "with noise"

    def draw(figure: FigureBase) -> None:
        grid = figure.subplots(len(states), 2, squeeze=False, width_ratios=(1.5, 1))
        for (left, right), (mode, state) in zip(grid, states.items(), strict=True):
            chances = state.diagonal().real
            left.bar(range(len(chances)), chances, 0.7, color=BLUE)
            left.set(yscale="log", ylim=(_FAINTEST, 1.5), xlabel="Fock level", ylabel="population")
            left.set_title(f"{literal(mode)} after {literal(gate.label)}, {noisy}")
            left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            left.grid(axis="y")
            reach = 1.5 + np.sqrt(np.flatnonzero(chances >= 0.02 * chances.max())[-1])
            image = right.imshow(
                wigner(state, reach),
                "RdBu_r",
                vmin=-2 / np.pi,
                vmax=2 / np.pi,
                origin="lower",
                extent=(-reach, reach, -reach, reach),
                interpolation="bilinear",
            )
            right.set(xlabel="Re α", ylabel="Im α", title="Wigner function")
            figure.colorbar(image, ax=right, label="W(α)")

    return Drawing(WIDTH, 3.0 * len(states), draw)
