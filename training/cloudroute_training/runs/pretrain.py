"""`pretrain`, which trains the generalist again."""

from pathlib import Path

from cloudroute_baselines.oracle.certificate import ConvergenceError
from cloudroute_baselines.policies.generalist.network import weights_file
from cloudroute_env.support import (
    PathLike,
    check_output,
    checks,
    one_thread,
    run_tasks,
    task,
    write_atomically,
)
from cloudroute_training.algorithms.generalist.imitation import imitate
from cloudroute_training.algorithms.generalist.labels import labelled_problem

_MOST_PROBLEMS = 100_000


def pretrain(
    out: PathLike,
    seed: int = 0,
    *,
    problems: int = 24_000,
    steps: int = 70_000,
    workers: int | None = None,
    overwrite: bool = False,
) -> None:
    """Train the generalist again. docs/generalist.md says how it learns, and how long that takes.

    Args:
        out: The .npz file for the weights, which `load_policy` reads for any instance.
        seed: The seed of the first weights and of the batches. The problems are always the same.
        problems: How many problems the oracle labels, up to 100,000.
        steps: The number of gradient steps.
        workers: How many processes find the labels; by default one for each core.
        overwrite: Whether an existing file may be replaced.

    Examples:
        >>> from cloudroute_baselines import load_policy
        >>> from cloudroute_training import pretrain
        >>> pretrain("mine.npz", problems=1, steps=10, workers=1)
        >>> load_policy("mine.npz", "tiny")
        <policy 'mine.npz' for tiny>
    """
    checks.choice("the file's ending", (path := Path(out).expanduser()).suffix, [".npz"])
    problems = checks.whole("problems", problems, 1, _MOST_PROBLEMS)
    steps, seed = checks.whole("steps", steps, 1), checks.whole("seed", seed, 0, 2**32 - 1)
    check_output(path, overwrite)
    labelled = {}
    with task(f"labelling {problems:,} problems") as progress:
        for number, found in run_tasks(labelled_problem, range(problems), workers):
            if isinstance(found, str):
                raise ConvergenceError(f"the problem {number} could not be labelled: {found}")
            labelled[number] = found
            progress(len(labelled), problems)
    with one_thread(), task(f"training the generalist for {steps:,} steps") as progress:
        weights = imitate([labelled[n] for n in range(problems)], steps, seed, progress)
    write_atomically(path, weights_file(weights), overwrite=overwrite)
