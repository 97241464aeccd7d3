"""The right answer to a task, and what to say about a wrong one."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.resources import files
from typing import Any

import numpy as np

from cloudroute_env.support import Floats

from .cases import Case
from .tasks import Task

TOLERANCE = 1e-6


def shipped_text(*parts: str) -> str:
    return files(__package__).joinpath("assignments", *parts).read_text(encoding="utf-8")


def as_parts(task: Task, answer: Any) -> list[Floats]:
    """Raises a ValueError that says what the function should have returned."""
    values = [answer] if len(task.parts) == 1 else answer
    with suppress(TypeError, ValueError, OverflowError):
        if (
            isinstance(values, list | tuple)
            and len(values) == len(task.parts)
            and answer is not None
        ):
            return [np.asarray(value, float) for value in values]
    raise ValueError(f"The function must return {' and '.join(task.parts)}, as numbers.")


def _run(source: str, task: Task, case: Case) -> list[Floats]:
    """The source is always our own."""
    names: dict[str, Any] = {}
    exec(source, names)
    assert task.arguments is not None
    with np.errstate(all="ignore"):
        return as_parts(task, names[task.name](*copy.deepcopy(task.arguments(case))))


def right_answer(assignment: str, task: Task, case: Case) -> list[Floats]:
    if task.oracle:
        return as_parts(task, task.oracle(case))
    return _run(shipped_text(assignment, f"{task.name}.py"), task, case)


def _agree(found: Floats, right: Floats) -> bool:
    """A mistake may also have left a few entries undefined, as by a division of 0 by 0."""
    if found.shape != right.shape or np.isnan(found).mean() > 0.5:
        return False
    return bool((np.isclose(found, right, rtol=0, atol=TOLERANCE) | np.isnan(found)).all())


def fault_in(part: str, found: Floats, right: Floats, case: Case) -> str | None:
    """It names the first entry that is wrong. A single number is not given away."""
    name, _, axes = part.rstrip("]").partition("[")
    if found.shape != right.shape:
        return f"{name} has the shape {found.shape}, and should have {right.shape}."
    wrong = np.argwhere(~np.isclose(found, right, rtol=0, atol=TOLERANCE))
    if not len(wrong):
        return None
    if not axes:
        how = "too high" if found > right else "too low" if found < right else "no number"
        return f"The {name} is {float(found):.7g}, which is {how}."
    first = tuple(wrong[0])
    where = (
        f"{axis} = {tuple(case.mdp.states[n].tolist()) if axis in 'xy' else n}"
        for axis, n in zip(axes.split(", "), first, strict=True)
    )
    return (
        f"At {', '.join(where)}, {name} is {found[first]:.7g}, and should be {right[first]:.7g}. "
        f"Of its {right.size} entries, {len(wrong)} {'is' if len(wrong) == 1 else 'are'} wrong."
    )


def hints(assignment: str, task: Task, case: Case, found: Sequence[Floats]) -> Iterator[str]:
    """Those of the usual mistakes that give just this answer."""
    if task.signs:
        with np.errstate(all="ignore"):
            signs = list(task.signs(case, *found))
        yield from signs
    source = shipped_text(assignment, f"{task.name}.py")
    for right, wrong, hint in task.mistakes:
        with suppress(ValueError, TypeError, IndexError):  # A mistake need not run in every case.
            if all(map(_agree, found, _run(source.replace(right, wrong), task, case))):
                yield hint
