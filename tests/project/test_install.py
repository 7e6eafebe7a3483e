"""The package as users get it: from a wheel or a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest
from reference import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
FOLDERS = SETUP["package-dir"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def uv(*arguments):
    environment = {key: value for key, value in os.environ.items() if key != "UV_CONSTRAINT"}
    return run(sys.executable, "-m", "uv", *arguments, "-p", sys.executable, env=environment)


def files_under(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path.as_posix() for path in found if "__pycache__" not in path.parts}


def source_files():
    return {
        f"{package.replace('.', '/')}/{name}"
        for package, folder in FOLDERS.items()
        for name in files_under(ROOT / folder)
    }


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A copy, since a build writes into the tree that it builds."""
    copy = tmp_path_factory.mktemp("sources")
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(sources):
    uv("build", "--wheel", sources)
    return next((sources / "dist").glob("*.whl"))


def test_every_top_level_package_is_installed():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(FOLDERS.values())


def test_the_wheel_has_every_source_file_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == source_files()


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_every_source_file(sources, tmp_path):
    git = ("git", "-C", sources, "-c", "user.name=Test", "-c", "user.email=test@example.org")
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "-m", "Sources")
    uv("pip", "install", "--no-deps", "--target", tmp_path, f"git+{sources.as_uri()}")
    assert {f"fockstack/{name}" for name in files_under(tmp_path / "fockstack")} == source_files()


def test_the_wheel_runs_in_a_lab_folder_with_modules_named_like_ours(wheel, tmp_path):
    site, lab = tmp_path / "site", tmp_path / "lab"
    uv("pip", "install", "--no-deps", "--target", site, wheel)
    lab.mkdir()
    for folder in FOLDERS.values():
        (lab / f"{folder}.py").write_text("raise SystemExit('imported from the lab folder')")
    # With -S no .pth file is read, so the checkout's editable install is out of reach.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    environment = os.environ | {"PYTHONPATH": path}

    def command(*arguments):
        start = (sys.executable, "-S", "-m", "fockstack")
        return json.loads(run(*start, *arguments, "--json", cwd=lab, env=environment))

    # The device sampler would spend half a minute compiling its kernels afresh in this copy.
    graph = ROOT / "examples" / "wheel.col"
    assert command("solve", graph, "-k", 3, "--sampler", "ideal")["best_value"] == 13
    assert "yale-snap" in str(command("devices", "yale-snap"))
