import networkx as nx
import numpy as np
import pytest
import qutip as qt
from handmade import amplitude_mhz, cells, pulse, schedule

from fockstack import (
    InputError,
    Phase,
    Prepare,
    Swap,
    TooLargeError,
    Unitary,
    compile_problem,
    load_problem,
    qutip_system,
    to_qutip,
    verify,
)
from fockstack.simulation.fast import engine as fast

OPTIONS = {"max_step": 4, "nsteps": 100_000, "atol": 1e-9, "rtol": 1e-8}


def test_logical_gates_and_the_cost_make_qaoa_with_the_compilers_mean():
    graph = nx.Graph([(0, 1, {"weight": 2})])
    compiled = compile_problem(graph, 2, gamma=0.45, beta=0.4)
    first, second, edge, *mixers = map(to_qutip, compiled.stages["qaoa"].gates)
    state = qt.tensor(mixers) * edge * qt.tensor(first, second)
    mean = qt.expect(to_qutip(load_problem(graph, 2)), state)
    assert mean == pytest.approx(compiled.ideal_mean)


def test_the_first_factor_is_the_most_significant():
    phases = np.arange(6.0).reshape(2, 3)
    ket = qt.basis([2, 3], [1, 0])
    assert qt.expect(to_qutip(Phase(("a", "b"), phases)), ket) == pytest.approx(np.exp(3j))
    assert to_qutip(Prepare(("a",), np.array([0, 1]))) == qt.basis(2, 1)
    assert to_qutip(Unitary(("a",), np.array([[0, -1j], [1j, 0]]))) == qt.sigmay()


def test_a_verified_preparation_is_the_ket_of_its_record():
    compiled = compile_problem(nx.path_graph(2), 2, gamma=0.9, beta=0.4).schedule
    record, check = compiled.gates[0], verify(compiled, effort=0).gates[0]
    ket, (state,) = to_qutip(record), to_qutip(check)
    assert ket.isket and state.isherm and state.tr() == pytest.approx(1)
    framed = np.exp(1j * np.array(record.frames[0])) * ket.full().ravel()
    padded = qt.Qobj(np.pad(framed, (0, state.shape[0] - 2)))
    assert qt.expect(state, padded) == pytest.approx(1, abs=1e-3)
    assert to_qutip(compiled.gates[2]).dims == [[2, 2], [2, 2]]


def test_a_played_displacement_and_swap_move_a_coherent_state():
    plays = [
        pulse("c0", 0, [amplitude_mhz(0.3, 16)], phase_rad=np.pi / 2),
        pulse("c0", 8, [amplitude_mhz(0.2, 16)], phase_rad=np.pi / 2),
        pulse("b0", 32, [amplitude_mhz(np.pi / 2, 64)] * 4),
    ]
    system = qutip_system(schedule(cells(2), plays), {"c0": 7, "c1": 7})
    final = qt.sesolve(*system[:3], options=OPTIONS).final_state
    assert qt.expect(qt.qeye(7) & qt.destroy(7), final) == pytest.approx(-0.5j, abs=1e-3)


def test_mesolve_on_a_noisy_schedule_agrees_with_the_fast_engine():
    device = cells(mode={"t1_us": 2, "t2_us": 1}, ancilla={"t1_us": 1, "thermal_population": 0.1})
    plays = [pulse("c0", 0, [4, 2j]), pulse("q0", 32, [1, 2, 1j, 2] * 2, detuning_mhz=-2.2)]
    played, levels = schedule(device, plays), {"c0": 7, "q0": 3}
    final = qt.mesolve(*qutip_system(played, levels), options=OPTIONS).final_state
    expected = fast.populations(played, levels, noise=True, cutoff=None).probabilities
    assert final.diag() == pytest.approx(expected.ravel(), abs=1e-3)


def test_a_device_gives_its_hamiltonian_in_radians_per_nanosecond():
    system = qutip_system(cells(chi_khz=-1000), {"q0": 2, "c0": 3})
    assert qt.expect(system.hamiltonian, qt.basis([2, 3], [1, 1])) == pytest.approx(-2e-3 * np.pi)
    assert system.collapse_operators[0] == (qt.destroy(2) & qt.qeye(3)) / np.sqrt(150e3)


def test_what_cannot_be_converted_is_refused():
    swapped = schedule(cells(2), [pulse("b0", 0, [1])])
    for levels, cause in [({}, "empty"), ({"C0": 3}, "c0"), ({"c0": 1}, "2, 3"), ({"c0": 3}, "c1")]:
        with pytest.raises(InputError, match=cause):
            qutip_system(swapped, levels)
    with pytest.raises(InputError, match="was given a Swap"):
        to_qutip(Swap(("a", "b")))
    with pytest.raises(TooLargeError, match="memory"):
        to_qutip(load_problem(nx.path_graph(60), 3))
