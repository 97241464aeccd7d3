"""Every use is tried on every kind of problem, and the manual's table is what comes of that.

A test that fails prints the row as the manual should have it.
"""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from cloudroute_baselines import (
    compare,
    estimate_gap,
    evaluate,
    load_policy,
    track_regret,
    write_datasets,
)
from cloudroute_baselines.comparison import baselines as _baselines
from cloudroute_baselines.comparison import methods as _methods
from cloudroute_baselines.evaluation import estimate as _estimate
from cloudroute_baselines.evaluation import simulation as _simulation
from cloudroute_env import Instance, Node, load_instance
from cloudroute_env.envs.setting import Setting
from cloudroute_training import export_policy, run_track, train
from support import ROOT, WITH_CLASSES, with_everything

pytestmark = pytest.mark.slow

SYSTEMS = {
    "plain": load_instance("tiny"),
    "classes": WITH_CLASSES,
    "regimes": replace(with_everything("dbs"), classes=()),
    "replicas": Instance(12, 1, 0.4, "dbs", [Node(1, 1, 3, replicas=12)], "twelve"),
    "fleet": load_instance("fleet10-dbs"),
}
STALE, JOBS = {"refresh": 0.2}, {"workload": {"arrivals": "bursty"}}
TRAFFIC = {"fresh": {}, "stale": STALE, "workload": JOBS, "stale workload": STALE | JOBS}

# What a refusal says, and the number of its reason in the manual.
REASONS = {
    "when each regime holds": 4,
    "tells replicas apart": 5,
    "states, over the limit": 1,
    "keyword argument 'workload'|this is a CloudRouteJobs": 3,
    "keyword argument 'refresh'": 2,
}


def exported(instance, **traffic):
    export_policy("pi+estimate" if "refresh" in traffic else "pi", instance, "p.json", **traffic)
    load_policy("p.json", Setting.of(instance, **traffic).with_room().instance)


def entered(instance, **traffic):
    Path("rule.py").write_text("def outsource(given, seed):\n    return lambda x: [0] * len(x)\n")
    track, steps = ("stale", 100) if "refresh" in traffic else ("standard", None)
    card = run_track(track, "b", "rule:outsource", instance, 1, steps=steps, workers=1, **traffic)
    assert (card.failures, len(card.runs)) == ([], 1)


def tracked(instance, **traffic):
    env = track_regret(Setting.of(instance, **traffic).env())
    env.reset(seed=0)
    assert env.step(0)[4]["regret"] > 0


USES = {
    "`compare`, with gaps to": lambda i, **t: compare(i, "pi", **t).gap_to or "nothing",
    "`evaluate`": lambda i, **t: evaluate(i, "pi", **t),
    "datasets": lambda i, **t: write_datasets(i, "pi", 10, out="d", **t),
    "`estimate_gap`, `wrap`": lambda i, **t: estimate_gap(
        i, "pi", 100, warmup=10, wrap=lambda env: env, **t
    ),
    "`track_regret`": tracked,
    "`train`": lambda i, **t: train("ppo", i, steps=1024, **t),
    "export": exported,
    "benchmark": entered,
}


def cell(use, instance, traffic):
    try:
        result = use(instance, **traffic)
    except (ValueError, TypeError) as error:
        for pattern, number in REASONS.items():
            if re.search(pattern, str(error)):
                return f"no ({number})"
        raise
    return result if isinstance(result, str) else "yes"


@pytest.mark.filterwarnings("ignore:.*(refreshes|regime)")
@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("traffic", TRAFFIC)
def test_the_manual_says_what_goes_with_what(traffic, system, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_methods, "PRECISION", 1)
    for module in (_methods, _baselines):
        monkeypatch.setattr(module, "USUAL_JOBS", 2000)
    monkeypatch.setattr(_estimate, "DEFAULT_JOBS", 2000)
    monkeypatch.setattr(_simulation, "_MAX_WARMUP", 20)  # Only whether a use works counts here.
    cells = [cell(use, SYSTEMS[system], TRAFFIC[traffic]) for use in USES.values()]
    manual = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8").splitlines()
    for row in (["traffic", "system", *USES], [traffic, system, *cells]):
        line = f"| {' | '.join(row)} |"
        assert line in manual, f"docs/limits.md should have the line\n{line}"
