"""Run each page's examples: its python blocks, and the fockstack lines of its console blocks."""

import re
import shlex
import shutil

import pytest
from reference import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=page_name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    if "\nimport cirq\n" in text:
        pytest.importorskip("cirq")
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            padding = "\n" * text.count("\n", 0, block.start(2))  # Tracebacks give the page's line.
            exec(compile(padding + block[2], str(page), "exec"), namespace)
            continue
        for line in block[2].replace("\\\n", " ").splitlines():
            if line.startswith("$ fockstack"):
                outcome = cli(*shlex.split(line, comments=True)[2:])
                expected = re.search(r"# exits with (\d)", line)
                assert outcome.code == (int(expected[1]) if expected else 0), (line, outcome.err)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page_name(page)}: {name}#{anchor}")
    assert broken == []


def test_ci_finds_every_command_of_the_readme():
    """CI runs the lines that start so, as they are typed."""
    blocks = re.findall(
        r"^```sh\n(.*?)^```$", text_of(ROOT / "README.md"), re.MULTILINE | re.DOTALL
    )
    assert [block.startswith("python3 -m venv ") for block in blocks[:2]] == [True, True]
    assert "grep '^python3 -m venv ' README.md" in text_of(ROOT / ".ci" / "run")
