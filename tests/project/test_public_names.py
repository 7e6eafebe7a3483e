import importlib
import pkgutil
import re
import subprocess
import sys

import pytest
from reference import ROOT

import fockstack


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (`[^|]*)\|", page, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(fockstack.__all__)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no_such_name"):
        _ = fockstack.no_such_name


def test_sub_packages_export_nothing_and_hide_no_public_name():
    for module in pkgutil.walk_packages(fockstack.__path__, "fockstack."):
        assert module.name.removeprefix("fockstack.") not in fockstack.__all__
        if module.ispkg:
            assert importlib.import_module(module.name).__all__ == [], module.name


def test_help_imports_nothing_heavy():
    code = "import sys, fockstack.cli; fockstack.cli.build(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "networkx"} & set(loaded)
