"""The notebooks and the manual's code blocks run as written."""

import re
import shlex
import shutil
from pathlib import Path

import jax
import jupytext
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"\d+\.?\d*")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def _scratch_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    jax.config.update("jax_enable_x64", False)
    plt.close("all")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_notebook(path, capsys, request):
    if path.stem.startswith("train"):
        request.getfixturevalue("optimised")
    cells = jupytext.read(path).cells
    assert cells[0].cell_type == "markdown"
    kept = ROOT / "docs" / "notebooks" / f"{path.stem}.ipynb"
    shown, names = jupytext.read(kept).cells, {}
    assert [cell.source for cell in shown] == [cell.source for cell in cells], "make notebooks"
    assert kept.stat().st_size < 150_000
    for cell in shown:
        if cell.cell_type == "code":
            exec(cell.source, names)
            printed = capsys.readouterr().out
            assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
            stored = "".join(output.get("text", "") for output in cell.outputs)
            assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", stored).split()
            numbers = ([*map(float, NUMBER.findall(text))] for text in (printed, stored))
            assert next(numbers) == pytest.approx(next(numbers), rel=0.02, abs=0.11)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_python_blocks_print_what_their_comments_say(page, capsys):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE):
            assert promised in printed


COMMANDS = sorted(
    {
        line
        for page in PAGES
        for block in blocks(page, "(?:sh|bash)")
        for line in block.replace("\\\n", " ").splitlines()
        if re.match(r"ssjax \w+ examples/", line)
    }
)


@pytest.mark.parametrize("command", COMMANDS)
def test_command(command, cli):
    run = cli(*shlex.split(command, comments=True)[1:])
    assert run.status == 0, run.err
