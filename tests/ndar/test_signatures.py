"""The functions that run NDAR name every option of `Settings`, and pass each one on."""

import inspect
import re

import pytest

import fockstack
from fockstack.ndar.settings import PROBLEM_OPTIONS, Settings, options_in

OPTIONS = {"device", *PROBLEM_OPTIONS, *Settings.model_fields}
LEFT_OUT = {"start": {"sampler"}, "find_attractor": {"warm_start", "warm_strength", "rates"}}
FUNCTIONS = [fockstack.solve, fockstack.sweep, fockstack.find_attractor, fockstack.Run.start]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_every_option_is_a_named_parameter_with_the_type_that_solve_gives_it(function):
    parameters = inspect.signature(function).parameters
    of_solve = inspect.signature(fockstack.solve).parameters
    assert OPTIONS - set(parameters) == LEFT_OUT.get(function.__name__, set())
    for name in (OPTIONS & set(parameters)) - {"device", "gauge", "sampler", "shots"}:
        assert parameters[name] == of_solve[name]
        assert parameters[name].default is None


@pytest.mark.parametrize("function", FUNCTIONS[1:], ids=lambda function: function.__name__)
def test_an_option_is_described_as_solve_describes_it(function):
    ours, theirs = described(function), described(fockstack.solve)
    for name in (OPTIONS & set(ours)) - {"device", "gauge", "seed", "shots"}:
        assert ours[name] == theirs[name]


def described(function):
    entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", inspect.getdoc(function), re.M)
    return {name: text.split() for name, text in entries}


def test_only_options_that_are_set_are_passed_on():
    assert options_in({"k": 3, "loss": 0.0, "shots": None}) == {"loss": 0.0}
