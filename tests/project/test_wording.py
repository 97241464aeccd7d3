"""Each page spells out an abbreviation where it first uses it, or links it to the glossary."""

import json
import re

import pytest

from support import PAGES, ROOT

NAMES = {"AMD", "EPYC", "CITATION", "MIT", "README", "GB", "MB", "P1", "P2", "P3", "P4", "P5", "P6"}
IN_CODE = "bs|io|pi|rb|jsq|ppo|dqn|a2c|dbs|des|lp"
GLOSSARY = ROOT / "docs" / "glossary.md"


def text_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        return "\n\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def unexplained(text):
    text = re.sub(r"\[([^]]+)\]\([^)]*glossary\.md#[^)]+\)", r"(\1)", text)
    text = re.sub(r"\]\([^)]+\)|\$\$.*?\$\$|\$[^$]+\$", "]", text, flags=re.DOTALL)
    prose = re.sub(r"`[^`]+`", "", text)
    found = set()
    for word in set(re.findall(r"\b[A-Z][A-Z0-9]+\b", prose)) - NAMES:
        if not re.match(rf"\({word}\)", prose[re.search(rf"\b{word}\b", prose).start() - 1 :]):
            found.add(word)
    # A policy's name in code or in a table needs it too, anywhere on the page.
    names = re.findall(rf"[`|] ?({IN_CODE})[` ]", text)
    if re.search(r"`\w+-(dbs|des)`", text) and not re.search(r"\(D[BE]S\)|\(`\w+-d[be]s`\)", text):
        found.add("the ending of an instance's name")
    return sorted(found | {name for name in names if f"({name.upper()})" not in prose})


def test_the_check_finds_what_it_should():
    text = "PI wins. The index (PI) and (RB) with `io`, `rb` and [CSV](glossary.md#x). RB is `MDP`."
    assert unexplained(text) == ["PI", "io"]


@pytest.mark.parametrize(
    "page",
    [
        *(page for page in PAGES if page != GLOSSARY),
        *sorted((ROOT / "teaching" / "lessons").glob("*.ipynb")),
    ],
    ids=lambda page: page.name,
)
def test_no_abbreviation_is_left_unexplained(page):
    assert unexplained(text_of(page)) == []
