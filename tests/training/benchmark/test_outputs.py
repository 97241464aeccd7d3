"""A scorecard as HTML, PDF, LaTeX and CSV."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from cloudroute_cli import main
from cloudroute_training import load_scorecard, run_track

pytestmark = pytest.mark.slow

NAME = r"=[a_b] 100% $x$ <&> \input{é}#漢 and a very long tail:learn"
PAPER = r"""\documentclass[twocolumn]{article}
\setlength{\textwidth}{6.75in}\setlength{\columnsep}{.25in}
\begin{document}\input{card}\end{document}"""


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs")
    run_track("unseen", out, "q-learning", ["balanced-0", "many-1"], workers=1)
    journal = out / "track-journal.jsonl"
    renamed = '"agent": "' + NAME.replace("\\", "\\\\")
    journal.write_text(journal.read_text().replace('"agent": "q-learning', renamed), "utf-8")
    return load_scorecard(out)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_page_opens_with_the_scores_and_says_how_they_were_made(card):
    card.save("card.HTML")
    page = Path("card.HTML").read_text(encoding="utf-8")
    assert re.search("<p>(.*?)</p>", page)[1].count("in the model-free division") == 1
    assert re.search("<h3>(.*?)</h3>", page)[1] == "Scores on 2 unseen problems"
    assert re.findall('<img alt="(.*?),', page) == ["Performance profile", "Cumulative regret"] * 3
    assert "&lt;&amp;&gt;" in page
    assert "<&>" not in page
    for fact in (
        "version 2 of its protocol",
        "--agents q-learning",
        "numpy 2.",
        "cloudroute-env 0.",
    ):
        assert fact in page


def test_the_csv_has_the_figures_in_full_and_no_formula(card):
    card.save("card.csv")
    rows = {r["agent"]: r for r in csv.DictReader(Path("card.csv").read_text("utf-8").splitlines())}
    mine, row = card.scores[NAME], rows[f"'{NAME}"]
    assert [float(row[key]) for key in ("score", "low", "high", "many")] == [
        mine.score,
        *mine.interval,
        mine.families["many"],
    ]
    assert (len(rows), row["protocol"], row["division"]) == (len(card.scores), "2", "model-free")
    assert "--instances balanced-0,many-1" in row["command"]
    assert "torch" in row["versions"]


def test_every_page_of_the_pdf_is_one_column_wide(card):
    card.save("card.pdf")
    content = Path("card.pdf").read_bytes()
    widths = [float(x) for x in re.findall(rb"/MediaBox \[ 0 0 ([\d.]+)", content)]
    assert len(widths) >= 9
    assert widths == pytest.approx([3.25 * 72] * len(widths))
    assert b"/Type3" not in content
    with pytest.raises(FileExistsError):
        card.save("card.pdf")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
@pytest.mark.parametrize("is_own", [True, False])
def test_the_latex_compiles_and_fits_a_column(card, is_own):
    (card if is_own else load_scorecard()).save("card.tex")
    assert "version 2 of its protocol" in Path("card.tex").read_text(encoding="utf-8")
    Path("paper.tex").write_text(PAPER)
    line = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    result = subprocess.run(line, capture_output=True, stdin=subprocess.DEVNULL, timeout=100)
    assert result.returncode == 0, result.stdout[-2000:]
    assert b"Overfull \\hbox" not in result.stdout


@pytest.mark.parametrize(
    "line", ["scorecard --out x.docx", "lab --out x.pdf", "compare tiny --html x.PDF"]
)
def test_no_file_gets_html_under_another_name(line, capsys):
    assert main(line.split()) == 2
    assert "html" in capsys.readouterr().err
    assert list(Path().iterdir()) == []
