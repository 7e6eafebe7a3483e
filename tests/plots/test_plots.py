import os
import subprocess
import sys
from collections import Counter

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import qutip as qt
from handmade import cells, pulse, schedule
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.text import Text
from pages import Read
from reference import ROOT

from fockstack import (
    InputError,
    Problem,
    built_in_devices,
    compile_problem,
    load_device,
    load_problem,
    sample,
    simulate,
    solve,
    verify,
)
from fockstack.common.wording import duration, numeral, span
from fockstack.plots import runs as plots
from fockstack.plots.assignments import coloured_graph, edge_weights, missed_pairs
from fockstack.plots.circuits import fits_whole, gate_chart, native_circuit
from fockstack.plots.compilations import starting_modes
from fockstack.plots.devices import element_places
from fockstack.plots.drawing import literal
from fockstack.plots.network import layout
from fockstack.plots.verifications import wigner

ANGLES = {"gamma": 0.9, "beta": 0.4}


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def triangle():
    return compile_problem(nx.cycle_graph("abc"), 2, loss=0.5, checks="none", **ANGLES)


def texts(drawn):
    return [text.get_text() for text in drawn.findobj(Text)]


def only(axes, kind):
    return next(found for found in axes.collections if type(found) is kind)


def test_matplotlib_is_imported_only_to_draw():
    code = "import sys, fockstack as f; f.Run, f.Compilation, f.Simulation; print(*sys.modules)"
    assert "matplotlib" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_a_notebook_shows_a_short_summary_and_each_figure_once(tmp_path):
    pytest.importorskip("IPython")
    code = """if True:
        import fockstack, matplotlib
        from IPython import InteractiveShell
        from IPython.utils.capture import capture_output
        shell = InteractiveShell.instance(user_ns={"device": fockstack.load_device("sqms")})
        shell.enable_gui = lambda gui=None: None
        matplotlib.use("module://matplotlib_inline.backend_inline")
        shell.display_formatter.active_types = shell.display_formatter.format_types
        for cell in ("display(device)", "display(device.plot())", "figure = device.plot()"):
            with capture_output() as seen:
                shell.run_cell(cell)
            print([sorted(output.data) for output in seen.outputs])
            assert len(seen.outputs[0].data["text/plain"]) < 500
    """
    environment = {**os.environ, "IPYTHONDIR": str(tmp_path)}
    shown = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    image = "[['image/png', 'text/plain']]"
    assert shown.splitlines() == ["[['text/html', 'text/plain']]", image, image]


def test_the_timeline_draws_each_held_sample_with_its_phase():
    plays = [pulse("q0", 32, [1, 2j], phase_rad=np.pi / 2), pulse("c0", 0, [5])]
    (axes,) = schedule(cells(), plays).plot("q0", 0, 100).axes
    in_phase, quadrature = only(axes, LineCollection).get_segments()
    assert in_phase[1:-1, 0] == pytest.approx([0.032, 0.048, 0.048, 0.064])
    heights = -(in_phase[1:-1:2, 1] + 1j * quadrature[1:-1:2, 1])  # The axis points down.
    assert 2 * heights / abs(heights).max() == pytest.approx([1j, -2])
    assert axes.yaxis_inverted() and "ancilla, up to 2 MHz" in texts(axes.figure)


def test_the_timeline_cuts_out_the_delay_and_says_so(triangle):
    gates, readout = triangle.schedule.plot().axes
    assert gates.get_title("left") == "Gates, then a delay of 1.872 ms"  # T1·ln 2
    assert gates.get_xlim()[1] == pytest.approx(triangle.schedule.info["gates_ns"] / 1e3, rel=0.01)
    assert len(only(gates, PolyCollection).get_paths()) == len(triangle.schedule.body)
    assert len(only(readout, PolyCollection).get_paths()) == len(triangle.schedule.readout)


def test_the_timeline_groups_many_channels_and_refuses_unknown_ones():
    many = schedule(cells(30), [pulse(f"{kind}{n}", 0, [1]) for kind in "cq" for n in range(30)])
    assert {"30 cavity\nchannels", "30 ancilla\nchannels"} <= {*texts(many.plot())}
    assert "No pulses" in texts(many.plot(["b0"]))
    with pytest.raises(InputError, match="no channel 'Q1'; did you mean q1"):
        many.plot(["Q1"])
    with pytest.raises(InputError, match="start_ns is 9"):
        many.plot(start_ns=9, stop_ns=3)


def test_the_circuit_shows_every_native_gate_or_one_of_each_kind(triangle):
    shown, counts = Counter(texts(triangle.plot())), triangle.gate_counts
    assert (shown["S"], shown["D"]) == (counts["snap"], counts["displacement"])
    long = triangle.schedule.model_copy(update={"gates": triangle.schedule.gates * 30})
    assert not fits_whole(long)
    short = Counter(texts(native_circuit(long).plot()))
    assert 0 < short["S"] < counts["snap"] and short["The first gate of each kind"]
    blocks = only(gate_chart(long).plot().axes[0], PolyCollection).get_paths()
    assert len(blocks) == sum(len(gate.modes) for gate in long.gates)


def test_the_placement_is_the_one_in_which_the_edges_meet():
    graph = nx.Graph(["ab", "ac", "ad", "bc"])
    compiled = compile_problem(graph, 2, device="grid:4x1", **ANGLES).schedule
    held, met = {mode: name for name, mode in starting_modes(compiled).items()}, []
    assert held != {variable.mode: variable.name for variable in compiled.variables}
    for gate in compiled.gates:
        if gate.kind == "swap":
            held |= {a: held[b] for a, b in (gate.modes, gate.modes[::-1])}
        elif gate.kind == "phase":
            met.append(sorted(held[mode] for mode in gate.modes))
    assert sorted(met) == sorted(map(sorted, graph.edges))


def test_a_device_map_names_every_element_and_keeps_a_lattice_square():
    for name in built_in_devices():
        places = element_places(load_device(name))
        assert len({tuple(place.round(2)) for place in places.values()}) == len(places)
    lattice = load_device("grid:3x2")
    assert element_places(lattice)["c5"].tolist() == [2, -1]
    assert {*lattice.modes, *lattice.ancillas} <= {*texts(lattice.plot())}


def test_no_link_of_a_small_graph_runs_through_a_node():
    graph = nx.disjoint_union(nx.petersen_graph(), nx.mycielski_graph(4))
    places = layout(graph)
    for a, b in graph.edges:
        line = np.linspace(places[a], places[b], 50)
        others = np.array([places[node] for node in graph if node not in (a, b)])
        assert np.linalg.norm(line[:, None] - others, axis=-1).min() > 0.15


@pytest.mark.parametrize("nodes", [7, 125])
def test_the_graph_marks_exactly_the_uncut_edges(nodes):
    graph = nx.gnm_random_graph(nodes, nodes * 5 // 2, seed=1)
    colours = np.random.default_rng(0).integers(3, size=nodes).tolist()
    uncut = sorted((a, b) for a, b in graph.edges if colours[a] == colours[b])
    problem = load_problem(graph, 3)
    assert sorted(missed_pairs(problem, colours)) == uncut
    shown = texts(coloured_graph(problem, colours, 5.9).plot())
    assert {f"{len(uncut)} uncut edges", *map(str, graph)} <= {*shown}


def test_only_a_colouring_is_described_as_one():
    assert edge_weights(load_problem(nx.Graph([(0, 1, {"weight": 2})]), 3)) == {(0, 1): 2}
    assert edge_weights(Problem("ab", (2, 2), binary={(0, 1): np.eye(2) - 1})) is None
    run = solve(ROOT / "examples/shifts.json", sampler="uniform", iterations=2)
    assert plots.headline(run) == "Lowest value found: 2"
    assert "value (lower is better)" in texts(run.plot())


def test_the_rounds_and_histograms_show_the_runs_numbers():
    run = solve(nx.gnm_random_graph(14, 40, seed=1), 3, sampler="uniform", shots=20, iterations=4)
    lines = {
        line.get_label(): line.get_ydata() for line in plots.rounds(run, 9).plot().axes[0].lines
    }
    assert (
        lines["this run"].tolist() == np.maximum.accumulate([r.best for r in run.history]).tolist()
    )
    assert tuple(lines["NDAR with no circuit"]) == run.controls.uniform.curve
    (axes,) = plots.distributions(run, 9).plot().axes
    for found, bars in zip(run.history, axes.collections, strict=True):
        boxes = [path.get_extents() for path in bars.get_paths()]
        total = sum(box.width for box in boxes)
        drawn = [((box.y0 + box.y1) / 2, 20 * box.width / total) for box in boxes]
        assert np.array(drawn) == pytest.approx(np.array(found.distribution))


def test_simulated_outcomes_and_samples(triangle):
    result = simulate(triangle.schedule, engine="sampler", shots=40)
    exact, counted = result.plot().axes[0].containers
    assert [*exact.datavalues] == [*result.probabilities.values(), result.leakage]
    assert counted.datavalues.sum() == pytest.approx(1)
    samples = sample(triangle.schedule, 40)
    vacuum, *_ = samples.plot().axes[0].containers
    assert vacuum.datavalues == pytest.approx((samples.levels == 0).mean(axis=0))


def test_a_verified_gate_shows_its_populations_and_wigner_function(triangle):
    result = verify(triangle.schedule, effort=0)
    assert "ancilla dephasing" in Read(result._repr_html_()).figures["Verification passed"]
    populations, phase_space, _ = result.gates[0].plot().axes
    assert populations.containers[0].datavalues[:3] == pytest.approx([0.5, 0.5, 0], abs=1e-3)
    (image,) = phase_space.images
    left, right, _, _ = image.get_extent()
    assert image.get_array().mean() * (right - left) ** 2 == pytest.approx(1, abs=0.03)


def test_the_wigner_function_of_a_coherent_state_peaks_at_its_amplitude():
    axis = np.linspace(-3, 3, 31)
    expected = 2 / np.pi * np.exp(-2 * abs(axis + 1j * axis[:, None] - (1 + 0.4j)) ** 2)
    assert wigner(qt.coherent_dm(20, 1 + 0.4j).full(), 3, 31) == pytest.approx(expected, abs=1e-6)


def test_names_stay_text_in_a_notebook():
    names = ["<img>", r"\$ $\frac$", "a\0b"]
    shown = Read(solve(nx.path_graph(names), 2, sampler="uniform", iterations=1)._repr_html_())
    (labels,) = shown.figures.values()
    assert {"<img>", r"\$ $\frac$", r"a\x00b"} <= {*labels}
    device = cells().model_copy(update={"name": "<script>", "description": "<script>"})
    assert "script" not in Read(device._repr_html_()).texts
    assert literal("x" * 99, 5) == "xxxx…"


def test_numbers_for_people():
    assert [duration(t) for t in (32, 5088, 4.3454e6)] == ["32 ns", "5.088 µs", "4.345 ms"]
    assert [numeral(v, 3) for v in (None, -0.12345, 123456.7)] == ["none", "−0.123", "123457"]
    assert (span([2, 2]), span([3, -1, 2])) == ("2", "−1 to 3")
