import pickle

import pytest

import fockstack
from fockstack.common import limits, machine
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.models import Model, Positive, Table, check_version


class Cavity(Model):
    t1_us: Positive


class Lab(Model):
    modes: Table[Cavity]


@pytest.mark.parametrize(
    ("cavity", "message"),
    [
        ({"t1_us": -5}, "modes.c0.t1_us is -5, but it should be greater than 0 (lab.toml)"),
        ({"t1_us": True}, "modes.c0.t1_us is True, but it should be a valid number"),
        ({"t1_us": float("inf")}, "modes.c0.t1_us is inf, but it should be a finite number"),
        ({}, "modes.c0.t1_us is missing (lab.toml)"),
        ({"t1_ms": 1}, "modes.c0.t1_ms is not a known key; did you mean t1_us?"),
    ],
)
def test_an_error_names_the_field_the_value_and_the_limit(cavity, message):
    with pytest.raises(InputError) as caught:
        Lab.from_data({"modes": {"c0": cavity}}, "lab.toml")
    assert message in str(caught.value)


def test_a_flood_of_errors_is_cut_short():
    with pytest.raises(InputError, match="and 95 more errors"):
        Lab.from_data({"modes": {f"c{i}": {} for i in range(100)}}, "lab.toml")


def test_a_model_is_frozen_all_the_way_down_and_can_go_to_a_worker():
    lab = Lab.from_data({"modes": {"c0": {"t1_us": 1}}}, "lab.toml")
    with pytest.raises(TypeError, match="frozen"):
        lab.modes["c1"] = lab.modes["c0"]
    assert pickle.loads(pickle.dumps(lab)) == lab


def test_a_newer_file_says_so():
    check_version({"version": 1}, 1, "lab.toml")
    with pytest.raises(InputError, match=r"version is 2.*newer version.*lab\.toml"):
        check_version({"version": 2}, 1, "lab.toml")


def test_a_limit_includes_its_ends():
    limit = limits.Limit(1, 10)
    limit.check(1, "shots")
    limit.check(10, "shots")
    for value in (0, 11, float("nan")):
        with pytest.raises(InputError, match=f"shots is {value}, but must be from 1 to 10"):
            limit.check(value, "shots")


def test_work_too_large_is_refused_with_its_size_even_beyond_any_float():
    machine.require_memory(1000, "A small state", "")
    with pytest.raises(TooLargeError, match=r"A state needs 2\.0e400 bytes.*Use fewer qudits"):
        machine.require_memory(2 * 10**400, "A state", "Use fewer qudits.")


def test_bad_input_exits_with_2_and_no_traceback(cli, tmp_path):
    outcome = cli("inspect", tmp_path / "absent.col", "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: cannot read")
    assert "absent.col" in outcome.err


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(fockstack.FockstackWarning, match="becomes 32") as caught:
        fockstack.Sequence("yale-snap").wait(20)
    assert caught[0].filename == __file__
