"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if re.match(r"dmc (run|submit|reference) ", line):
                yield shlex.split(line, comments=True)[1:]


def pages_with(find):
    found = [page for page in PAGES if list(find(page))]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


@pytest.fixture
def folder(page, tmp_path):
    """Holds the files that a page shows."""
    for block in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)\n", block):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(block[named.end() :])
    return tmp_path


@pages_with(lambda page: blocks(page, "python"))
def test_the_python_examples_run(page, folder):
    (folder / "examples.py").write_text("\n".join(blocks(page, "python")))
    ended = subprocess.run([sys.executable, "examples.py"], cwd=folder, capture_output=True)
    assert ended.returncode == 0, ended.stderr.decode()


@pages_with(commands)
def test_the_commands_are_accepted(page, folder, cli):
    for words in commands(page):
        ended = cli(*words, *["--dry-run"] * (words[0] != "reference"))
        assert ended.returncode == 0, (words, ended.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
