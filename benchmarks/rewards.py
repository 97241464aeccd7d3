"""PPO on a workload under the realized and the expected reward, beside the best index policy.

python benchmarks/rewards.py benchmarks/bursty.toml
python benchmarks/rewards.py AzureLLMInferenceTrace_code.csv
"""

import sys

import numpy as np
from joblib import Parallel, delayed

from cloudroute_baselines import simulate
from cloudroute_baselines.evaluation.simulation import half_width
from cloudroute_env import load_workload, read_log
from cloudroute_training import train

INSTANCE, SEEDS = "base1-dbs", range(5)


def profit(reward: str, seed: int, training, scoring) -> np.ndarray:
    agent = train("ppo", INSTANCE, seed, workload=training, reward=reward)
    return simulate(INSTANCE, agent, workload=scoring).runs


if __name__ == "__main__":
    source = sys.argv[1]
    parts = load_workload(source if source.endswith(".toml") else read_log(source)).split(0.7)
    names = ("least-request", "bs", "io", "pi", "rb", "residual")
    runs = {name: simulate(INSTANCE, name, workload=parts[1]).runs for name in names}
    best = max(runs.values(), key=np.mean)
    jobs = [(reward, seed) for reward in ("realized", "expected") for seed in SEEDS]
    trained = Parallel(-1)(delayed(profit)(*job, *parts) for job in jobs)
    runs |= {f"ppo, {r} reward, seed {s}": each for (r, s), each in zip(jobs, trained, strict=True)}
    for name, each in runs.items():
        lead = each - best
        print(f"{name:32}{each.mean():.4f}  {lead.mean():+.4f} ± {half_width(lead):.4f}")
