"""Limits on the shape of a TOML file, which are checked before it is parsed.

The parser's time and memory grow with the square of a dotted key's length, and it spends about a
kilobyte on each table. So a small file could otherwise exhaust the machine.
"""

import re

_MOST_KEY_PARTS = 8
_MOST_DOTS = 10_000  # In all keys together.
_MOST_ENTRIES = 1_000_000  # Keys, lists and tables. The largest instance has about 600,000.

# Quotes that are never closed match up to the end, so that no text is searched twice.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DOTTED = re.compile(
    rf"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++){{1,{_MOST_KEY_PARTS}}}(?P<key>[ \t]*+[=\]])?"
)


def check_toml_shape(text: str) -> None:
    bare = _TEXT_OR_COMMENT.sub("x", text)
    if sum(map(bare.count, "=[{")) > _MOST_ENTRIES:
        raise ValueError(f"the file has over {_MOST_ENTRIES:,} keys, lists and tables")
    dots = 0
    for match in _DOTTED.finditer(bare):
        count = match[0].count(".")
        if count >= _MOST_KEY_PARTS:
            raise ValueError(f"a dotted key has over {_MOST_KEY_PARTS} parts")
        dots += count * bool(match["key"])
        if dots > _MOST_DOTS:
            raise ValueError(f"the file's dotted keys have over {_MOST_DOTS:,} parts in all")
