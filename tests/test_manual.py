import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.support.paths import ROOT
from vqep.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """An empty directory to write in, from which the examples can be read."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    yield
    plt.close("all")


def run_block(language, code, names):
    """Run Python among the names of its page, solve a problem file, or run the `vqep` commands."""
    if language == "python":
        exec(compile(code, "the manual", "exec"), names)
    elif language == "toml":
        Path("block.toml").write_text(code, encoding="utf-8")
        assert main(["solve", "block.toml"]) == 0
    elif language in ("sh", "bash", "console"):
        for line in re.findall(r"^(?:\$ )?vqep (.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) in (0, 1), line


def without_rounding(text):
    return re.sub(r"\d\.\d+e(-1[0-9]|\+00)", "0", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_is_shown(page, capsys):
    """An `output` block holds what the block before it prints."""
    names, printed = {"__name__": "__main__"}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        if language == "output":
            assert without_rounding(printed) == without_rounding(code)
        else:
            run_block(language, code, names)
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_examples_run(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    folders = ("vqep", "spaces", "scalarization", "tests", "examples", "benchmarks")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.*")]
    named = re.findall(r"`([\w/]+\.py|[\w/]+/)`", page.read_text(encoding="utf-8"))
    assert [name for name in named if not any(f"/{name}" in file for file in files)] == []
