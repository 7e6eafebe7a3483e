"""The public API explains itself: named parameters, each one described, and examples that run."""

import doctest
import inspect
import re
import shutil

import pytest
from reference import ROOT

import fockstack

MAIN = ["compile_problem", "export_schedule", "fit_file", "load_device", "simulate", "solve"]
MAIN += ["synthesize", "verify"]


def public_functions():
    for name in fockstack.__all__:
        value = getattr(fockstack, name)
        if not inspect.isclass(value):
            yield name, value
            continue
        for member, function in inspect.getmembers(value, inspect.isroutine):
            ours = (getattr(function, "__module__", None) or "").startswith("fockstack")
            if ours and callable(function) and not member.startswith(("_", "model_")):
                yield f"{name}.{member}", function


FUNCTIONS = dict(public_functions())
DOCUMENTED = {name: getattr(fockstack, name) for name in fockstack.__all__} | FUNCTIONS
EXAMPLES = [name for name, value in DOCUMENTED.items() if ">>>" in (value.__doc__ or "")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_result_is_typed_and_described(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]) or "", inspect.signature(FUNCTIONS[name])
    assert text
    for parameter in signature.parameters.values():
        if parameter.name != "self":
            assert parameter.kind != parameter.VAR_KEYWORD
            assert parameter.annotation is not parameter.empty
            assert re.search(rf"^Args:$.*^    \*?{parameter.name}:", text, re.M | re.S), parameter
    if signature.return_annotation is not None:
        assert re.search(r"^(Returns|Yields):$", text, re.M)


@pytest.mark.parametrize("name", MAIN)
def test_the_main_functions_have_an_example_and_hint_at_a_misspelt_option(name):
    assert name in EXAMPLES
    last = list(inspect.signature(FUNCTIONS[name]).parameters)[-1]
    with pytest.raises(fockstack.InputError, match=f"did you mean {last}"):
        FUNCTIONS[name](**{last + last[-1]: 1})


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, report = inspect.getdoc(DOCUMENTED[name]), []
    example = doctest.DocTestParser().get_doctest(text, {"fockstack": fockstack}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_the_version_is_that_of_the_project():
    assert f'version = "{fockstack.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
