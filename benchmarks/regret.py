"""How much sooner regret settles than rewards do, and whether its intervals are honest."""

import numpy as np

from cloudroute_baselines import estimate_gap, evaluate, make_policy, simulate

SEEDS = range(200)

for instance in ("base1-dbs", "hard-des"):
    for name in ("pi", "rb", "bs"):
        policy = make_policy(name, instance)
        exact = evaluate(instance, policy).gap_percent
        estimates = [estimate_gap(instance, policy, seed=seed) for seed in SEEDS]
        profits = [simulate(instance, policy, seed=seed).profit for seed in SEEDS]
        ratio = np.var(profits) / np.var([each.profit for each in estimates])
        width = np.mean([each.ci95 for each in estimates])
        covered = sum(abs(each.gap_percent - exact) <= each.ci95 for each in estimates)
        print(
            f"{instance} {name}: gap {exact:.4f}, interval ± {width:.4f}, "
            f"{covered} of {len(SEEDS)} cover it, {ratio:,.0f} times fewer jobs",
            flush=True,
        )
