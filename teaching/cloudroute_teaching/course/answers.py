"""The right answer to a task, the usual wrong ones, and what to say about them."""

import copy
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from cloudroute_env.support import Floats

from .cases import Case, draw_cases
from .tasks import ASSIGNMENTS, Mistake, Task

TOLERANCE = 1e-4  # Times the largest entry of the right answer, if that is over 1.
_CLEARLY_WRONG, _UNCHANGED = 10, 1e-3  # In tolerances.


def shipped_text(*parts: str) -> str:
    return files(__package__).joinpath("assignments", *parts).read_text(encoding="utf-8")


@cache
def solution(task: str) -> str:
    assignment = next(x for x in ASSIGNMENTS if task in (each.name for each in ASSIGNMENTS[x]))
    return shipped_text(assignment, f"{task}.py")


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


def right_answer(task: Task, case: Case) -> list[Floats]:
    if task.oracle:
        return as_parts(task, task.oracle(case))
    return _run(solution(task.name), task, case)


def _mistaken(task: Task, mistake: Mistake, case: Case) -> list[Floats]:
    """A mistake need not run in every case, and then its answer is empty."""
    with suppress(ValueError, TypeError, IndexError):
        return _run(solution(task.name).replace(mistake.right, mistake.wrong), task, case)
    return [np.empty(0)] * len(task.parts)


def _errors(found: Floats, right: Floats) -> Floats:
    """Those of each entry, in tolerances. An entry that is no number is infinitely wrong."""
    if found.shape != right.shape:
        return np.array(np.inf)
    with np.errstate(all="ignore"):
        errors = abs(found - right) / (TOLERANCE * abs(right[np.isfinite(right)]).max(initial=1))
    return np.where(np.isnan(errors), np.inf, errors)


def _agree(found: Floats, mistaken: Floats) -> bool:
    """A mistake may also have left a few entries undefined, as by a division of 0 by 0."""
    if not found.size or np.isnan(found).mean() > 0.5:
        return False
    return bool(((_errors(found, mistaken) <= 1) | np.isnan(found)).all())


def _shows_mistakes(task: Task, cases: Sequence[Case]) -> bool:
    """Whether each usual mistake is clearly wrong in some part, and nearly right in none."""
    right = {case: right_answer(task, case) for case in cases}

    def worst(mistake: Mistake, group: Sequence[Case]) -> Floats:
        errors = (map(_errors, _mistaken(task, mistake, case), right[case]) for case in group)
        return np.max([[part.max() for part in parts] for parts in errors], axis=0)

    for mistake in task.mistakes:
        errors = np.array([worst(mistake, group) for group in task.groups(cases)])
        is_wrong = errors > _CLEARLY_WRONG
        if not is_wrong.any() or (errors[~is_wrong] > _UNCHANGED).any():
            return False
    return True


def fair_cases(seed: int, tasks: Sequence[Task]) -> list[Case]:
    """A student's two systems, which are drawn again until every usual mistake shows on them."""
    rng = random.Random(seed)
    while True:
        cases = [*draw_cases(rng, 1), *draw_cases(rng, 2)]
        if all(_shows_mistakes(task, cases) for task in tasks if task.arguments):
            return cases


def fault_in(part: str, found: Floats, right: Floats, case: Case) -> str | None:
    """It names the first entry that is wrong. A single number is not given away."""
    name, _, axes = part.rstrip("]").partition("[")
    if found.shape != right.shape:
        return f"{name} has the shape {found.shape}, and should have {right.shape}."
    wrong = np.argwhere(_errors(found, right) > 1)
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


def hints(task: Task, case: Case, found: Sequence[Floats]) -> Iterator[str]:
    """Those of the usual mistakes that give just this answer."""
    if task.signs:
        with np.errstate(all="ignore"):
            signs = list(task.signs(case, *found))
        yield from signs
    for mistake in task.mistakes:
        if all(map(_agree, found, _mistaken(task, mistake, case))):
            yield mistake.hint
