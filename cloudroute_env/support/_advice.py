"""Options in messages, spelled as their reader has to type them."""

import json
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_OPPOSITES = {"day_first": "month-first"}


def as_flags(options: Mapping[str, Any]) -> str:
    """Options as words of a command line. A list repeats its flag, and None is left out."""
    words = []
    for name, given in options.items():
        flag = name.replace("_", "-")
        for value in given if isinstance(given, list | tuple) else [given]:
            if isinstance(value, bool):
                words.append(f"--{flag if value else _OPPOSITES.get(name, f'no-{flag}')}")
            elif value is not None:
                text = f"'{value}'" if value in (",", ".") else shlex.quote(str(value))
                words.append(f"--{flag} {text}")
    return " ".join(words)


def as_keys(options: Mapping[str, Any]) -> str:
    """Options as keys of a TOML file."""
    return ", ".join(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in options.items())


def _as_arguments(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


_Spelling = Callable[[Mapping[str, Any]], str]
_spelling: ContextVar[_Spelling] = ContextVar("spelling", default=_as_arguments)


@contextmanager
def spelling(style: _Spelling) -> Iterator[None]:
    """Inside this block, `advise` writes options in `style` and not as Python's arguments."""
    token = _spelling.set(style)
    try:
        yield
    finally:
        _spelling.reset(token)


def advise(*choices: Mapping[str, Any]) -> str:
    """Sets of options, of which the reader is to pick one."""
    return " or ".join(map(_spelling.get(), choices))
