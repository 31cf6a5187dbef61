"""The manual's Python examples and links, and the README's commands."""

import re
import shlex
from pathlib import Path

import pytest

from safe_cbf_ros.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["status.md", "model-file.md"])
def test_a_python_example_runs_and_its_assertion_holds(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert "\nassert " in example
    exec(compile(example, page, "exec"), {})


def test_the_readmes_commands_make_a_model_and_two_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^safe-cbf (.*)$", PAGES[0].read_text(), re.MULTILINE)
    assert [main(shlex.split(command, comments=True)) for command in commands] == [0, 0, 0]
    assert len(list(tmp_path.rglob("report.html"))) == 2 and list(tmp_path.glob("*.npz"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
