"""The manual's examples run, its configs load and its links lead somewhere.

The tutorials' examples are run by a test of their own.
"""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

import streamrec
from streamrec.cli import app
from streamrec.detection.settings import load_config
from streamrec.registry import MEASURES
from tests.manual_shell import commands, services, shell  # noqa: F401

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = [page for page in PAGES[1:] if not page.name.startswith("tutorial-")]


def blocks(page, language):
    pattern = rf"(<!-- not run -->\n+)?^```{language}\n(.*?)^```"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [text for excused, text in found if not excused]


def pages_with(language, among=REFERENCE):
    pages = [page for page in among if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # An example may register a measure.
    monkeypatch.setattr(MEASURES, "_loaded", dict(MEASURES._loaded))
    try:
        exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    finally:
        plt.close("all")


@pages_with("toml")
def test_configs_and_scenarios_load(page, tmp_path):
    for text in blocks(page, "toml"):
        if "[[signals]]" in text:
            (scenario := tmp_path / "scenario.toml").write_text(text, encoding="utf-8")
            assert streamrec.open_recording(f"sim://{scenario}").annotations
        else:
            assert load_config(tomllib.loads(text)).measures


@pages_with("sh")
def test_shell_examples_run(page, shell):  # noqa: F811
    for name, shown_in in {"ward.toml": "monitor.md", "rack.toml": "subjects.md"}.items():
        shell.save(name, blocks(ROOT / "docs" / shown_in, "toml")[0])
    for line in commands(blocks(page, "sh")):
        shell.run(line)


@pages_with("sh", PAGES[:1])
def test_the_readmes_commands_parse(page):
    for line in commands(blocks(page, "sh")):
        if call := re.search(r"(?:^|[ /])streamrec (\w.*?)(?: [|>&]|$)", line):
            name, *words = shlex.split(call[1], comments=True)
            assert get_command(app).commands[name].make_context(name, words).params


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in streamrec.__all__:
        assert getattr(streamrec, name) is not None
        assert re.search(rf"`{name}\b", page), name


def test_the_manual_stays_short():
    pages = {*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")}
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) <= 26_000
