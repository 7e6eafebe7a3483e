"""A run of examples/wheel.col on the simulated grid."""

from pathlib import Path

from matplotlib.figure import FigureBase

from fockstack import solve
from fockstack.common.files.access import write_atomically
from fockstack.plots import runs as plots
from fockstack.plots.drawing import Drawing, side_by_side
from fockstack.plots.schedules import gate_timeline

ROOT = Path(__file__).resolve().parents[2]


def draw(folder: Path) -> None:
    run = solve(ROOT / "examples/wheel.col", 3)
    schedule = run.schedule
    assert schedule is not None
    edge = next(gate for gate in schedule.gates if gate.kind == "phase")
    row = side_by_side(
        plots.answer(run, 4.4), plots.rounds(run, 3.7), plots.distributions(run, 3.9)
    )

    def both(figure: FigureBase) -> None:
        figure.suptitle(
            f"{plots.headline(run)}, simulated on {schedule.device.name}", weight="bold"
        )
        top, bottom = figure.subfigures(2, height_ratios=(3.6, 2.7))
        row.draw(top)
        gate_timeline(schedule, edge).draw(bottom)
        bottom.axes[0].set_title("The pulses of one edge: three beamsplitters, and SNAPs between")

    write_atomically(folder / "wheel.svg", Drawing(row.width, 6.7, both).svg())
