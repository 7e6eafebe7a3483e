"""What `synthesize` can be asked for, against QuTiP."""

import numpy as np
import pytest
import qutip as qt
from reference import ROOT, replay
from scipy.stats import unitary_group

import fockstack as fs
from fockstack.compiler.frontends.subspaces import read_logical_gate, read_state_map
from fockstack.compiler.frontends.targets import read_target
from fockstack.compiler.synthesis.two_qudit import completed

slow = pytest.mark.slow
ZERO, ONE = np.array([1, 0, 0, 0, 1]) / 2**0.5, np.eye(5)[2]


def fidelity(compiled, wanted, elements=None):
    """Of the simulated state without noise, to amplitudes with one axis for each element."""
    elements = elements or [variable.mode for variable in compiled.schedule.variables]
    state = fs.simulate(compiled, noise=False, state_of=elements).state
    wanted = np.asarray(wanted) / np.linalg.norm(wanted)
    ket = np.pad(wanted, (0, max(state.dims[0])))[tuple(map(slice, state.dims[0]))].ravel()
    return np.vdot(ket, (state.proj() if state.isket else state).full() @ ket).real


def named(name):
    columns = read_target(name, None, None, 1e-4).columns
    return qt.Qobj(np.pad(columns, [(0, 60 - len(columns)), (0, 0)]))


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("coherent", qt.coherent(60, 1)),
        ("coherent:1-0.5i", qt.coherent(60, 1 - 0.5j)),
        ("cat", qt.coherent(60, 2) + qt.coherent(60, -2)),
        ("cat:1.5j,odd", qt.coherent(60, 1.5j) - qt.coherent(60, -1.5j)),
        ("binomial", qt.basis(60, 0) + qt.basis(60, 4)),
        ("binomial:-", (qt.basis(60, 0) + qt.basis(60, 4)).unit() - qt.basis(60, 2)),
    ],
)
def test_named_states(name, wanted):
    assert abs(named(name).overlap(wanted.unit())) ** 2 > 1 - 2e-5


@pytest.mark.parametrize("word", [0, 1])
def test_a_gkp_word_is_a_comb_of_squeezed_states(word):
    # exp(−Δ²n) gives teeth of variance tanh(Δ²)/2, drawn in by 1/cosh(Δ²), under a Gaussian.
    width, shrink = np.tanh(0.25), np.cosh(0.25)
    tooth = qt.squeeze(90, -np.log(width) / 2) * qt.basis(90, 0)
    places = np.sqrt(np.pi) * np.arange(word - 4, 5, 2)
    comb = sum(
        np.exp(-width * q**2 / 2) * qt.displace(90, q / shrink / 2**0.5) * tooth for q in places
    )
    assert abs(np.vdot(comb.unit().full()[:60], named(f"gkp:{word}").full())) ** 2 > 1 - 1e-4


@pytest.mark.parametrize(
    ("target", "wanted"),
    [
        (qt.basis([3, 3], [1, 0]), [[0, 0], [1, 0]]),
        (qt.bell_state("00"), np.eye(2)),
        ("dual-rail", [[0, 1], [1, 0]]),
        pytest.param(
            qt.basis([2, 4], [0, 2]) * 0.6 + qt.basis([2, 4], [1, 1]) * 0.8j,
            [[0, 0, 3], [0, 4j, 0]],
            marks=slow,
        ),
    ],
)
def test_a_state_of_two_modes_is_made_on_two_modes(target, wanted):
    assert fidelity(fs.synthesize(target), wanted) > 0.995


@slow
@pytest.mark.parametrize("device", [ROOT / "examples/cross-kerr.toml", "chicago", "rutgers"])
def test_a_bell_state_on_devices_with_other_entanglers(device):
    assert fidelity(fs.synthesize("bell", device=device), np.eye(2)) > 0.99


@pytest.mark.parametrize(
    "target",
    ["swap", pytest.param(qt.Qobj(unitary_group.rvs(4, random_state=0), [[2, 2]] * 2), marks=slow)],
)
def test_a_gate_of_two_modes_is_right_with_its_phases(target):
    schedule = fs.synthesize(target, levels=2, mixer_gates="snap").schedule
    modes = [variable.mode for variable in schedule.variables]
    ancillas = [schedule.device.links(mode)[0].ancilla for mode in modes]
    cutoff = 3 if target == "swap" else 9
    levels = dict.fromkeys(modes, cutoff) | dict.fromkeys(ancillas, 4)
    hamiltonian, _, times, _ = fs.qutip_system(schedule, levels)

    def ket(amplitudes):
        padded = np.pad(amplitudes.reshape(2, 2), (0, cutoff - 2)).ravel()
        return qt.tensor(qt.Qobj(padded, [[cutoff] * 2, [1]]), qt.basis([4, 4], [0, 0]))

    probe = unitary_group.rvs(4, random_state=5)[0]
    matrix = np.eye(4)[[0, 2, 1, 3]] if target == "swap" else target.full()
    final = qt.sesolve(hamiltonian, ket(probe), times, options={"nsteps": 10**7}).final_state
    assert abs(final.overlap(ket(matrix @ probe))) ** 2 > 0.995


def test_zeros_at_the_end_change_nothing():
    options = {"device": "yale-ecd", "tolerance": 0.01}
    short, long = (fs.synthesize(qt.basis(size, 1), **options) for size in (10, 50))
    assert short.schedule == long.schedule and long.gate_counts["ecd"] == 4
    assert fs.synthesize("fock:1", levels=8, **options).gate_counts["ecd"] == 4


def test_a_coherent_state_is_one_displacement():
    compiled = fs.synthesize(qt.coherent(20, 0.5j), device="yale-snap")
    assert {kind for kind, count in compiled.gate_counts.items() if count} == {"displacement"}
    assert fidelity(compiled, qt.coherent(20, 0.5j).full()[:, 0]) > 1 - 1e-4


def test_a_pure_density_matrix_is_its_state_and_a_reflection_is_a_gate():
    found = read_target(qt.ket2dm(qt.Qobj([0.6, 0.8j])), None, None)
    assert abs(np.vdot(found.columns, [0.6, 0.8j])) == pytest.approx(1)
    assert not read_target(np.diag([1, 1, -1]), None, None).is_state


@pytest.mark.parametrize("device", [pytest.param("yale-ecd", marks=slow), "yale-snap"])
def test_a_state_may_include_the_ancilla(device):
    wanted = np.array([[0.6, 0, 0.3j], [0.2, 0.7j, -0.1]])
    target = qt.Qobj(wanted.T.ravel(), [[3, 2], [1]]).unit()
    compiled = fs.synthesize(target, device=device, modes=["c0", "q0"], tolerance=1e-3)
    assert fidelity(compiled, wanted, ["q0", "c0"]) > 0.99
    assert fs.verify(compiled, effort=0).passed


@pytest.mark.parametrize(
    "options", [{"device": "yale-snap"}, pytest.param({"device": "rutgers"}, marks=slow)]
)
def test_a_logical_hadamard_acts_on_the_code_words(options):
    compiled = fs.synthesize("hadamard", code="binomial", **options)
    (mode,) = (variable.mode for variable in compiled.schedule.variables)
    levels = {mode: 18, compiled.schedule.device.links(mode)[0].ancilla: 3}
    hamiltonian, _, times, _ = fs.qutip_system(compiled, levels)
    frame = np.exp(1j * np.array(compiled.schedule.gates[-1].frames[0]))

    def ket(amplitudes):
        return qt.tensor(qt.Qobj(np.pad(amplitudes, (0, 13))), qt.basis(3, 0))

    start, end = 0.6 * ZERO + 0.8j * ONE, (0.6 * (ZERO + ONE) + 0.8j * (ZERO - ONE)) / 2**0.5
    final = qt.sesolve(hamiltonian, ket(start), times, options={"nsteps": 10**7}).final_state
    assert abs(final.overlap(ket(frame * end))) ** 2 > 0.995


@slow
def test_the_logical_hadamard_beats_its_completion_to_a_unitary():
    target = read_logical_gate("hadamard", "binomial", None, None, 1e-4)
    part = fs.synthesize("hadamard", code="binomial", device="yale-snap")
    whole = fs.synthesize(completed(target.columns, target.inputs), device="yale-snap")
    assert part.schedule.body_ns < whole.schedule.body_ns
    assert part.estimated_fidelity > whole.estimated_fidelity


def test_inputs_need_not_be_orthogonal():
    found = read_state_map(
        [ONE, (ZERO + ONE) / 2**0.5], ["binomial:0", "binomial:+"], None, None, 1e-4
    )
    np.testing.assert_allclose(found.columns @ found.inputs.conj().T @ ONE, ZERO, atol=1e-12)


@slow
def test_the_cat_does_not_end_in_a_snap_of_tiny_phases():
    compiled = fs.synthesize("cat:2", device="yale-snap")
    assert compiled.schedule.gates[-1].native[-1][0] != "snap"
    wanted = abs((qt.coherent(30, 2) + qt.coherent(30, -2)).unit().full()[:, 0]) ** 2
    found = replay(compiled.schedule, cutoff=30)["probabilities"]
    assert [found[str(n)] for n in range(10)] == pytest.approx(wanted[:10], abs=0.01)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (qt.thermal_dm(4, 0.5), {}, "mixed state of purity"),
        (qt.ghz_state(3), {}, "3 tensor factors"),
        (qt.to_super(qt.sigmax()), {}, "has the dims"),
        (qt.bell_state("00"), {"modes": ["c0"]}, "1 modes are given"),
        (qt.basis([3, 2], [2, 0]), {"modes": ["q0", "c0"]}, r"above \|e⟩"),
        ("csum", {"modes": ["q0", "c0"]}, "only a state"),
        ("bell", {"modes": ["q0", "c1"]}, "not the ancilla of c1"),
        ("cat:x", {}, "must be one number"),
        ("cat:7", {}, "lies beyond 32 levels"),
        ("cat:2", {"levels": 3}, "give more levels"),
        ("gkp:2", {}, "logical state"),
        (["fock:1", "fock:1"], {"inputs": ["fock:0", "fock:1"]}, "overlaps differ"),
        (["fock:1"], {"inputs": ["fock:0", "fock:1"]}, "2 inputs"),
        (np.eye(3), {"code": "binomial"}, "3 rows, but the code has 2"),
        ("shift", {"code": ["fock:0", "coherent"]}, "from orthonormal"),
        ("shift", {"code": []}, "list of states"),
    ],
)
def test_a_bad_target_is_refused(target, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.synthesize(target, **options)


def test_a_truncated_displacement_warns(recwarn):
    fs.gate_matrix("displacement", 20, alpha=1)
    assert not recwarn
    with pytest.warns(fs.FockstackWarning, match="0.57 of vacuum beyond 4 levels"):
        fs.gate_matrix("displacement", 4, alpha=2)
