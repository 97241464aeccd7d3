"""Every example in the README, the manual and the lessons runs.

A page's blocks run in order, in one empty folder. A block that opens with a comment naming a file
is saved as that file. Long jobs get a small budget. The tutorial must show what its commands print.
"""

import contextlib
import importlib
import re
import shlex
from pathlib import Path

import joblib
import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from cloudroute_baselines import compare
from cloudroute_baselines.comparison import baselines as _baselines
from cloudroute_baselines.comparison import methods as _methods
from cloudroute_baselines.evaluation import estimate as _estimate
from cloudroute_baselines.selection.learned import DEFAULT_STEPS
from cloudroute_baselines.study.grid import StudyGrid
from cloudroute_cli import main
from cloudroute_training import load_scorecard
from cloudroute_training.benchmark.tracks import TRACKS
from cloudroute_training.runs import exact_gap as _exact_gap
from cloudroute_training.runs import recipes as _recipes
from support import PAGES, ROOT, load_quantecon

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ITERATIONS = re.compile(r"\d+ iterations")  # Their number can depend on the processor.


@pytest.fixture
def small_budgets(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    points = StudyGrid.points
    monkeypatch.setattr(StudyGrid, "points", lambda grid: points(grid)[::401])
    for recipe in _recipes.RECIPES:
        monkeypatch.setitem(DEFAULT_STEPS, recipe, 1024)
    monkeypatch.setattr(_exact_gap, "_CURVE_POINTS", 1)
    monkeypatch.setitem(TRACKS, "standard", TRACKS["standard"]._replace(instances=("tiny",)))
    monkeypatch.setattr(_methods, "PRECISION", 1)
    for module in (_methods, _baselines):
        monkeypatch.setattr(module, "USUAL_JOBS", 20_000)
    monkeypatch.setattr(_estimate, "DEFAULT_JOBS", 20_000)
    for name in ("unseen", "online", "stale"):
        monkeypatch.setitem(TRACKS, name, TRACKS[name]._replace(steps=1000, instances=("tiny",)))
    monkeypatch.setitem(TRACKS, "transfer", TRACKS["transfer"]._replace(instances=("tiny",)))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    for name in ("benchmarks", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    times = np.datetime64("2024-05-01", "ms") + np.random.default_rng(0).integers(10**6, size=900)
    for name in ("requests.csv", "AzureLLMInferenceTrace_code.csv"):
        (tmp_path / name).write_text("time,tokens\n" + "".join(f"{t},5\n" for t in times))


def run_command(line):
    """Lines of other programs, and those that need a cluster or a player, have their own tests."""
    words = shlex.split(line.removeprefix(".venv/bin/"), comments=True)
    if words[:1] != ["cloudroute"] or "--scheduler" in words or "play" in words:
        return
    with contextlib.ExitStack() as stack:
        if ">" in words:
            stack.enter_context(
                contextlib.redirect_stdout(stack.enter_context(open(words[-1], "w")))
            )
            words = words[:-2]
        assert main(words[1:]) == 0, line


@pytest.mark.usefixtures("small_budgets")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run_and_links_lead_somewhere(page, capsys):
    text, names = page.read_text(encoding="utf-8"), {}
    last = ""
    if "from quantecon" in text:
        load_quantecon()
    for language, code in BLOCK.findall(text):
        output = capsys.readouterr().out
        if language == "text" and page.name == "tutorial.md" and "cloudroute train" not in last:
            assert ITERATIONS.sub("", output) == ITERATIONS.sub("", code)
        last = code
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                run_command(line)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.stored
def test_the_readme_shows_the_real_gaps():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = dict(re.findall(r"^\| `(\w+)` .* \| ([\d.]+) \|$", readme, re.MULTILINE))
    rows = compare("base1-dbs").policies[1:]
    assert shown == {row.name: f"{row.gap_percent:.3f}" for row in rows}


def test_the_readme_shows_the_real_scores():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    shown = re.findall(r"^\| `([\w-]+)` .* \| (\S+) \| (\S+) to (\S+) \|$", readme, re.MULTILINE)
    scores = load_scorecard().scores
    assert len(shown) == 11
    for agent, *texts in shown:
        right = [float(f"{x:.3g}") for x in (scores[agent].score, *scores[agent].interval)]
        assert [float(text.replace(",", "")) for text in texts] == right


@pytest.mark.parametrize("package", ["env", "baselines", "baselines.plots", "training"])
def test_the_reference_has_every_public_name(package):
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = importlib.import_module(f"cloudroute_{package}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []


def printed(notebook):
    """What each cell prints, except those whose figures depend on the processor."""
    cells = [cell for cell in notebook.cells if "varies" not in cell.metadata.get("tags", [])]
    return [
        "".join(o.text for o in cell.get("outputs", []) if o.get("name") == "stdout")
        for cell in cells
    ]


def count_pictures(notebook):
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    return sum("image/png" in each.get("data", {}) for each in outputs)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "teaching" / "lessons").glob("*.ipynb")), ids=lambda p: p.stem
)
@pytest.mark.slow
def test_a_lesson_passes_its_checks_and_holds_its_real_output(path, tmp_path):
    stored, notebook = (nbformat.read(path, as_version=4) for _ in range(2))
    tags = [tag for cell in notebook.cells for tag in cell.metadata.get("tags", [])]
    assert tags.count("exercise") == tags.count("solution") >= 2
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert printed(notebook) == printed(stored)
    assert count_pictures(notebook) == count_pictures(stored) >= 2
