"""How the default recipe changes when a run is short.

A long run wants large batches, which are quick and have little noise. A short one must get more out
of each step: it steps fewer systems, updates more often, and trusts its critic sooner. The settings
for 100,000 steps come from benchmarks/tune.py, and a run of a length in between gets a blend.

Where a decision is felt for long, the critic is slow to learn, and a learner that trusts it can end
by outsourcing every job. There a short run only steps fewer systems.
"""

import math
from typing import Any

_SHORT_STEPS, _LONG_STEPS = 100_000, 2**23
_SHORT_CORRELATION, _LONG_CORRELATION = 50, 200
_SHORT_ENVS, _LONG_ENVS = 64, 1024


def _shortness(value: float, short: float, long: float) -> float:
    """1 up to `short`, 0 from `long` on, and even in the logarithm between them."""
    return min(max(math.log(long / value) / math.log(long / short), 0), 1)


def _blend(long: Any, short: Any, share: float) -> Any:
    """A count moves by factors of 2, so that the batches still divide a rollout."""
    if isinstance(long, list):
        return [_blend(*ends, share) for ends in zip(long, short, strict=True)]
    if isinstance(long, int):
        count = round(long * 2.0 ** round(share * math.log2(short / long)))
        return sorted([long, count, short])[1]
    return round(long + share * (short - long), 6)


def environments_for(steps: int, correlation_time: float) -> int:
    """With a long `correlation_time`, they are so few that the run keeps about its number of updates."""
    few = min(max(2 ** int(math.log2(steps / 8192)), 32), _LONG_ENVS)
    more = _blend(_LONG_ENVS, _SHORT_ENVS, _shortness(steps, _SHORT_STEPS, _LONG_STEPS))
    return _blend(
        few,
        more,
        _shortness(min(correlation_time, _LONG_CORRELATION), _SHORT_CORRELATION, _LONG_CORRELATION),
    )


def for_steps(
    algorithm: str, long: dict[str, Any], steps: int, correlation_time: float
) -> dict[str, Any]:
    """The settings for so many steps, from those of a `long` run on as many environments."""
    share = _shortness(steps, _SHORT_STEPS, _LONG_STEPS)
    share *= _shortness(correlation_time, _SHORT_CORRELATION, _LONG_CORRELATION)
    if not share:
        return long
    n_envs = long["n_envs"]
    if algorithm == "ppo":
        short = {
            "n_steps": 4,
            "batch_size": 4 * n_envs,
            "n_epochs": 3,
            "learning_rate": [1e-2, 0.0],
            "gae_lambda": 0.5,
            "ent_coef": [0.03, -0.02],
        }
    else:
        long = {"exploration_initial_eps": 1.0} | long  # This is the library's default.
        short = {
            "learning_starts": n_envs,
            "train_freq": 1,
            "batch_size": 8 * n_envs,
            "learning_rate": [5e-3, 0.0],
            "exploration_initial_eps": 0.1,
            "exploration_final_eps": 0.01,
            "trace_length": 4,
            "gap_increase": max(long["gap_increase"], 0.5),
        }
    return long | {name: _blend(long[name], value, share) for name, value in short.items()}
