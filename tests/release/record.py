"""Record a release: write one of each kind of file, and note what a program observes.

Run `PYTHONPATH=tests python tests/release/record.py` with the release installed. It makes a folder
named after the version beside this file. That folder is committed and never changed again.
"""

import contextlib
import dataclasses
import json
import pickle
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import numpy as np

import cloudroute_baselines as baselines
import cloudroute_env
import cloudroute_training as training
from browser import chromium, visit
from cloudroute_baselines import evaluate, make_policy, optimal_split, run_study, simulate, solve
from cloudroute_cli import main
from cloudroute_env import Instance, JobClass, Node, Regime, load_workload, read_log, save_instance
from cloudroute_training import export_policy, run_benchmark, run_track, train
from observations import (
    BURSTY,
    EXPORTS,
    GRID,
    OTHER_AGENTS,
    OTHER_EXPORTS,
    RECIPES,
    SMALL,
    TRACK_RUNS,
    observations,
)


def write_inputs():
    instance = Instance(7, 0.5, 0.4, "des", [Node(1, 3.5), Node(3, 1.25, 7)], "mine")
    save_instance(instance, "mine.toml")
    save_instance(instance, "mine.json")
    nodes = [Node(1, 3, 3, "fast"), Node(2, 1, 3, "slow")]
    classes = [JobClass("gold", 1, 3, fees=[0, 0.1]), JobClass("local", 2, nodes=["slow"])]
    regimes = [Regime("calm", 4), Regime("busy", 1, arrivals=2, speeds=[0.5, 1])]
    save_instance(Instance(4, 0.5, 0.4, "dbs", nodes, "mixed", classes, regimes), "mixed.toml")
    replicas = [Node(1, 3, 3, "web", replicas=3), Node(2, 1, 3)]
    save_instance(Instance(9, 0.5, 0.4, "dbs", replicas, "replicas"), "replicas.toml")
    save_instance(dataclasses.replace(instance, open_hours=True), "open.toml")
    Path("grid.json").write_text(json.dumps(GRID) + "\n")
    Path("workload.toml").write_text(
        'format_version = 1\narrivals = { kind = "daily", rates = [1, 3], period = 40 }\n'
        'sizes = "deterministic"\n'
    )
    times = np.random.default_rng(0).exponential(size=120).cumsum()
    Path("log.csv").write_text("time_s\n" + "".join(f"{time:.3f}\n" for time in times))
    return instance


def write_pickles(instance):
    environments = [
        (gym.make("CloudRoute-v0", instance=instance).unwrapped, 1),
        (gym.make_vec("CloudRoute-v0", 2, instance=instance), [1, 2]),
        (gym.make("CloudRouteJobs-v0", instance=instance).unwrapped, 2),
    ]
    for env, _ in environments:
        env.reset(seed=0)
    objects = {
        "instance": instance,
        "policies": [make_policy(name, instance) for name in ("bs", "pi", "optimal")],
        "solution": solve(instance),
        "results": [evaluate(instance, "rb"), simulate(instance, "rb"), optimal_split(instance)],
        "workload": load_workload(read_log("log.csv")),
        "environments": environments,
    }
    Path("objects.pickle").write_bytes(pickle.dumps(objects))


def write_agents():
    for name in RECIPES:
        algorithm, recipe = name.split("-")
        model = train(algorithm, "tiny", recipe=recipe, out=name, **SMALL)
        model.save(f"{name}.zip")
    for name, (instance, options) in OTHER_AGENTS.items():
        train(name[:3], instance, out=name, **options, **SMALL).save(f"{name}.zip")
    for name, (policy, instance) in EXPORTS.items():
        export_policy(policy, instance, name)
    for name, (policy, instance, traffic) in OTHER_EXPORTS.items():
        export_policy(policy, instance, name, **traffic)

    def halfway(local, _):
        return local["self"].num_timesteps < SMALL["steps"] // 2

    train("ppo", "tiny", out="unfinished", callback=halfway, **SMALL)


def write_results(benchmark, scorecard):
    environments = [
        (gym.make("CloudRouteStale-v0", instance="mixed.toml").unwrapped, 1),
        (gym.make_vec("CloudRouteStale-v0", 2, instance="tiny"), [1, 2]),
        (gym.make_vec("CloudRouteJobs-v0", 2, instance="tiny", observe_rates=True), [1, 2]),
        (baselines.track_regret(gym.make("CloudRoute-v0", instance="tiny").unwrapped), 1),
        (baselines.track_regret(gym.make_vec("CloudRoute-v0", 2, instance="tiny")), [1, 2]),
    ]
    for env, _ in environments:
        env.reset(seed=0)
    objects = {
        "comparison": baselines.compare("tiny", ["pi", "pi+estimate"], refresh=0.5, jobs=4000),
        "scorecard": scorecard,
        "benchmark": benchmark,
        "estimate": baselines.estimate_gap("tiny", "pi", 2000),
        "on estimate": baselines.on_estimate("tiny", "pi"),
        "policies": [baselines.target_policies("tiny")["good"], make_policy("two-choices", "tiny")],
        "environments": environments,
    }
    Path("results.pickle").write_bytes(pickle.dumps(objects))


def write_classes(scorecard, study):
    replicas = cloudroute_env.load_instance("replicas.toml")
    timed = {"arrival_rate": "5/min", "patience": "2 min", "outsourcing_cost": 0.5}
    timed |= {"nodes": [{"servers": 2, "service_time": "20 s", "capacity": 4}]}
    environments = [
        (cloudroute_env.TabularObservation(gym.make("CloudRoute-v0", instance="tiny")), 1),
        (gym.make("CloudRoute-v0", instance=replicas, render_mode="ansi"), 1),
        (training.make_vec_env("tiny", 2), [1, 2]),
        (baselines.track_regret(gym.make("CloudRoute-v0", instance=replicas)), 1),
        (baselines.track_regret(gym.make_vec("CloudRoute-v0", 2, instance=replicas)), [1, 2]),
    ]
    for env, _ in environments:
        if hasattr(env, "env_method"):
            env.seed(0)
            env.reset()
        else:
            env.reset(seed=0)
    names = ["round-robin", "envoy-weighted", "envoy-two-choices", "lagrangian", "random"]
    files = [(on, name) for name, (_, on) in EXPORTS.items() if name.endswith(".json")]
    files.append(("replicas.toml", "optimal-replicas.json"))
    objects = {
        "comparisons": [
            baselines.compare("mixed.toml", ["optimal", "pi"]),
            baselines.compare("tiny", ["pi"], agents=["pi-tiny.json"], trace="log.csv", within=1),
            baselines.compare(
                "mine.toml", [make_policy("pi", "mine.toml")], workload=BURSTY, jobs=4000
            ),
        ],
        "policies": [("mixed.toml", make_policy(name, "mixed.toml")) for name in names]
        + [(on, baselines.load_policy(name, on)) for on, name in files]
        + [(replicas, make_policy("optimal", replicas))],
        "solution": solve(replicas),
        "regret map": baselines.regret_map("tiny", "pi"),
        "scorecard": scorecard,
        "environments": environments,
        "others": [
            cloudroute_env.load_instance(timed),
            cloudroute_env.FiniteMDP("mixed.toml"),
            cloudroute_env.TooLargeError("too large"),
            baselines.ConvergenceError("too slow"),
            training.OutOfStepsError("too many"),
            training.ExactGapCallback("tiny"),
            read_log("log.csv"),
            load_workload("workload.toml"),
            evaluate("mixed.toml", "pi"),
            simulate("tiny", "pi", 2000, workload=BURSTY),
            study,
        ],
    }
    Path("classes.pickle").write_bytes(pickle.dumps(objects))


def write_course_and_link():
    assert main(["course", "write", "--out", "course"]) == 0
    for folder in Path("course").glob("*/*"):
        if folder != Path("course/solutions/1-chain"):
            shutil.rmtree(folder)
    with chromium() as browser, tempfile.TemporaryDirectory() as scratch:
        assert main(["lab", "tiny", "--out", f"{scratch}/lab.html"]) == 0
        with visit(browser, Path(scratch, "lab.html")) as tab:
            tab.click("#painting-tab")
            tab.select_option("#painting-start", "pi")
            tab.click("#painting-copy")
            tab.click("#link")
            Path("link.txt").write_text(tab.input_value("#link-text").partition("#")[2] + "\n")


def write_experiments():
    benchmark = run_benchmark("benchmark", ["ppo"], ["tiny"], 2, workers=1, **SMALL)
    cards = {}
    for track, agent in TRACK_RUNS.items():
        cards[track] = run_track(track, track, [agent], ["tiny"], 1, steps=1000, workers=1)
        Path(track, "scorecard.html").unlink()  # It is large, and is written again.
    write_results(benchmark, cards["offline"])
    baselines.write_datasets("tiny", ["good"], 20, out="datasets")
    write_classes(cards["unseen"], run_study("study", GRID, workers=1))
    # Leave the study as a kill would: no results, and a journal whose last line is cut short.
    Path("study/results.csv").unlink()
    journal = Path("study/study-journal.jsonl")
    journal.write_text("\n".join(journal.read_text().split("\n")[:6])[:-20])


if __name__ == "__main__":
    folder = Path(__file__).resolve().with_name(version("cloudroute-env"))
    folder.mkdir()
    with contextlib.chdir(folder):
        write_pickles(write_inputs())
        write_agents()
        write_experiments()
        write_course_and_link()
    for lock in folder.rglob(".cloudroute.lock"):
        lock.unlink()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(folder, scratch, dirs_exist_ok=True)
        with contextlib.chdir(scratch):
            seen = {name: observe() for name, observe in observations().items()}
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in seen.items()]
    (folder / "observed.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
