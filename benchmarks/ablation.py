"""The score of our recipe on the unseen track, with one of its parts left out at a time.

Usage: python benchmarks/ablation.py. It replaces results/ablation.csv. Its problems come after
those of the search in tune.py, so they had no part in choosing the settings.
"""

import json
import math
from typing import Any

from cloudroute_env.envs.setting import Setting
from cloudroute_env.support import csv_text, write_atomically
from cloudroute_training.benchmark.protocol.folder import RunResult
from cloudroute_training.benchmark.scorecard.scores import geometric_mean
from cloudroute_training.runs.train import plan
from tune import RESULTS, ROUNDS, SPACES, run_on, score

PROBLEMS = range(ROUNDS[-1][1], ROUNDS[-1][1] + 16)
_LONG_RUN = plan("ppo", Setting.of("tiny"), 0, None, "tuned", {"n_envs": 256}).settings
PARTS: dict[str, dict[str, dict[str, Any]]] = {
    "ppo": {
        "nothing": {},
        "the expected reward": {"reward": "realized"},
        "centring": {"centring": False},
        "the features": {"features": False},
        "the typical scales": {"typical_scales": False},
        "the ceilings": {"ceilings": False},
        "the control variate": {"control_variate": False},
        "the settings for a short run": {name: _LONG_RUN[name] for name in SPACES["ppo"]},
    },
    "dqn": {
        "nothing": {},
        "typical exploration": {"typical_exploration": False},
        "the wider action gaps": {"gap_increase": 0},
    },
}

if __name__ == "__main__":
    table: list[list[Any]] = [["agent", "left_out", "score", "ratio", "ratio_low", "ratio_high"]]
    for agent, parts in PARTS.items():
        runs: dict[str, list[RunResult]] = {json.dumps(each): [] for each in parts.values()}
        run_on(agent, runs, PROBLEMS)
        for part, own in zip(parts, runs.values(), strict=True):
            pairs = zip(own, runs["{}"], strict=True)
            ratio, ends = geometric_mean([[math.log(a["score"] / b["score"]) for a, b in pairs]])
            table.append([agent, part, *(round(x, 2) for x in (score(own), ratio, *ends))])
            print(*table[-1], flush=True)
    write_atomically(RESULTS / "ablation.csv", csv_text(table), overwrite=True)
