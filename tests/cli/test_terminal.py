"""What the commands print fits a terminal, and reads as sentences."""

import io
import re

import pytest
from rich.cells import cell_len

from cloudroute_baselines import compare
from cloudroute_cli import main
from cloudroute_env import Instance, Node
from cloudroute_env.support import write_table


@pytest.mark.parametrize("columns", [1, 7, 9, 30])
@pytest.mark.parametrize("label", ["pi", "雲" * 70, "runs/" * 30])
def test_a_table_of_any_width_fits_and_keeps_every_figure(columns, label):
    figures, text = [f"0.{1000 + k} ± 0.{2000 + k}" for k in range(columns)], io.StringIO()
    write_table(
        text, ["policy", *["excess cost at most"] * columns], [["Heading"], [label, *figures]]
    )
    assert max(map(cell_len, text.getvalue().splitlines())) <= 100
    assert all(figure in text.getvalue() for figure in figures)


@pytest.mark.parametrize("line", ["scorecard", "instances", "compare fleet10-dbs --jobs 2000"])
def test_the_widest_tables_fit(line, capsys):
    assert main(line.split()) == 0
    assert 0 < max(map(len, re.findall("─+", capsys.readouterr().out))) <= 100


def test_help_has_whole_summaries_and_the_logs_options_apart(capsys):
    for words in (["--help"], ["course", "--help"]):
        assert main(words) == 0
        summaries = re.split(r"\n  (?=\w)", capsys.readouterr().out.partition("Commands:")[2])[1:]
        assert all(text.strip().endswith(".") and "..." not in text for text in summaries)
        assert summaries
    for command in ("compare", "train", "fit", "export"):
        main([command, "--help"])
        own, reading = capsys.readouterr().out.split("Options for reading a log:")
        assert ("--time-column" in own, "--time-column" in reading, "--json" in own) == (
            False,
            True,
            True,
        )


def test_a_huge_excess_cost_is_shown_as_a_multiple():
    found = compare(Instance(1, 0.1, 0.5, "dbs", [Node(3, 1), Node(2, 1)]), "random,pi")
    multiple = (1 - found["random"].profit) / (1 - found.reference)
    assert multiple > 100
    assert f"{multiple:,.0f}×" in str(found).splitlines()[3]
    assert f"which is only {1 - found.reference:.2g} per job" in str(found)
