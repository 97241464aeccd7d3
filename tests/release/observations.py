"""What a program can observe of CloudRoute through its public interface, as plain JSON values.

`record.py` stores these observations for a release, and `test_release.py` repeats them on today's
code. This file may therefore use only public names.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pickle
import re
import typing
from functools import partial
from pathlib import Path
from unittest import mock

import gymnasium as gym
import minari
import numpy as np
import torch
from stable_baselines3 import DQN, PPO

from cloudroute_baselines import (
    Policy,
    estimate_gap,
    evaluate,
    load_policy,
    load_study,
    run_study,
    simulate,
    track_regret,
)
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node, load_instance, load_workload
from cloudroute_training import load_agent, load_scorecard, run_benchmark, run_track

PACKAGES = [f"cloudroute_{name}" for name in ("env", "baselines", "baselines.plots", "training")]
COMMANDS = ["compare", "solve", "train", "instances", "study", "benchmark", "plot", "play", "fit"]
COMMANDS += ["scorecard", "dataset", "lab", "export", "course write", "course grade", "pretrain"]
RECIPES = ["ppo-tuned", "dqn-tuned", "ppo-stock", "dqn-stock", "ppo-shared"]
GRID = {"mu1": [1, 2], "load": [0.9, 1.2], "abandonment_rate": 0.5, "outsourcing_cost": 0.3}
GRID |= {"servers": [2, 3], "capacity": 12}
SMALL = {"steps": 8192, "net_arch": [8]}
BURSTY = {"arrivals": "bursty", "sizes": {"kind": "lognormal", "cv": 2}}
# Arrivals are so rare here that the environment skips the idle ticks, which is another code path.
STIFF = Instance(2, 0.7, 0.6, "des", [Node(1, 1, 4), Node(2, 500, 2)])
ENVIRONMENTS = {
    "expected": ("CloudRoute-v0", {"instance": "tiny"}),
    "realized": ("CloudRoute-v0", {"reward": "realized", "start": "random"}),
    "stiff": ("CloudRoute-v0", {"instance": STIFF, "start": "random"}),
    "jobs": ("CloudRouteJobs-v0", {"instance": "tiny"}),
    "bursty": ("CloudRouteJobs-v0", {"workload": BURSTY, "observe_rates": True, "start": "random"}),
    "classes": ("CloudRoute-v0", {"instance": "tiers", "reward": "realized", "start": "random"}),
    "regimes": ("CloudRoute-v0", {"instance": "outage"}),
    "stale": ("CloudRouteStale-v0", {"instance": "tiny", "start": "random"}),
    "stale classes": ("CloudRouteStale-v0", {"instance": "tiers", "refresh": 0.2}),
}
# The instance of each further agent, and what else it learned on.
OTHER_AGENTS = {
    "ppo-stale": ("tiny", {"refresh": 0.5}),
    "dqn-mixed": ("mixed.toml", {}),
    "ppo-bursty": ("mine.toml", {"workload": BURSTY}),
    "dqn-stale-bursty": ("tiny", {"workload": BURSTY, "refresh": 0.5}),
}
EXPORTS = {
    f"{policy}-{instance.removesuffix('.toml')}.{ending}": (policy, instance)
    for instance, network in [("tiny", "ppo-tuned"), ("mixed.toml", "dqn-mixed")]
    for policy in ("bs", "pi", "optimal", network)
    for ending in (["onnx"] if policy == network else ["json", "csv"])
}
# The policy, the instance and the traffic of the exports that have format versions 3 and 4.
OTHER_EXPORTS = {
    "pi-stale.json": ("pi+estimate", "tiny", {"refresh": 0.5}),
    "ppo-stale.onnx": ("ppo-stale", "tiny", {"refresh": 0.5}),
    "optimal-replicas.json": ("optimal", "replicas.toml", {}),
    "optimal-replicas.csv": ("optimal", "replicas.toml", {}),
}
TRACK_RUNS = {"online": "q-learning", "stale": "ppo", "offline": "pessimistic", "unseen": "lspi"}
JSON_LINES = [
    "compare base1-dbs",
    "compare tiny --jobs 20000 --ties first --seed 3",
    "compare fleet10-des --jobs 20000",
    "compare mine.toml --workload workload.toml --jobs 20000",
    "compare tiny --trace log.csv --load 0.8 --train-share 0.5 --jobs 20000",
    "compare tiny --policies pi,jsq --agent ppo-tuned --agent ppo-shared",
    "solve mine.toml",
    "solve tiny --discount 0.99",
    "instances",
    "instances tiny",
    "fit log.csv",
    "plot loss tiny",
    "play --jobs 2",
    "study --out new-study --grid grid.json --workers 1",
    "compare mixed.toml --policies all",
    "compare tiny --refresh 0.5 --jobs 20000",
    "compare fleet10-dbs --policies pi,pi+estimate --refresh 0.01 --jobs 4000",
    "dataset tiny --behaviours good --steps 200 --out new-datasets",
    "export pi tiny --out new.json",
    "scorecard online benchmark",
    "compare tiny --trace log.csv",
    "compare tiny --policies pi,jsq --within 0.1",
    "compare replicas.toml",
    "solve replicas.toml --method lp",
    "solve open.toml --method policy-iteration",
    "course grade course/solutions/1-chain --student ada",
]
# Training gives other weights on another kind of processor, so only the keys of these are compared.
TRAINING_LINES = [
    "train ppo tiny --steps 1024",
    "benchmark --agents ppo --instances tiny --seeds 1 --steps 1024 --workers 1",
]


def plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def signature(function):
    """Each parameter's position, if it can be given by position, and its default."""
    described = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        default = "a function" if inspect.isfunction(p.default) else repr(p.default)
        place = {p.KEYWORD_ONLY: "keyword", p.VAR_KEYWORD: "any keyword"}.get(p.kind, position)
        described[p.name] = {"place": place, "default": None if p.default is p.empty else default}
    return described


def public_names():
    """The signature of every public function, class and method. An attribute has an empty one."""
    found = {"cloudroute_cli.main": signature(main)}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            item, path = getattr(module, name), f"{package}.{name}"
            ours = inspect.isfunction(item) or inspect.isfunction(getattr(item, "__init__", None))
            found[path] = signature(item) if ours and not typing.get_origin(item) else {}
            for owner in item.__mro__ if inspect.isclass(item) else ():
                if not owner.__module__.startswith("cloudroute"):
                    found[f"{path} is a {owner.__name__}"] = {}
                    continue
                for member in {*vars(owner), *getattr(owner, "__dataclass_fields__", ())}:
                    value = getattr(item, member, None)
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = (
                            signature(value) if inspect.isfunction(value) else {}
                        )
    return dict(sorted(found.items()))


def output(line):
    text = io.StringIO()
    with mock.patch("sys.stdin", io.StringIO("1 0")), contextlib.redirect_stdout(text):
        assert main(line.split()) == 0, line
    return text.getvalue()


def flags():
    """The flags that `--help` lists for each command."""
    found = {}
    for command in ["", *COMMANDS]:
        rows = re.findall(r"^  (--.*?)(?:  |$)", output(f"{command} --help"), re.MULTILINE)
        found[command or "cloudroute"] = sorted(re.findall(r"--[\w-]+", " ".join(rows)))
    return found


def json_output(line):
    return json.loads(output(f"{line} --json").replace(json.dumps(str(Path.cwd()))[1:-1], "."))


def trajectory(name, vector):
    """Two short episodes under fixed actions. Only the first one is given a seed."""
    identifier, options = ENVIRONMENTS[name]
    options = options | {"max_episode_steps": 12}
    env = gym.make_vec(identifier, 2, **options) if vector else gym.make(identifier, **options)
    steps = [env.reset(seed=7)]
    for action in [1, 1, 2, 1, 0, 2] * 4:
        steps.append(env.step([action, 2 - action] if vector else action))
        if not vector and steps[-1][3]:
            steps.append(env.reset())
    return plain(steps)


def behaviour(model):
    """A network's outputs in a few states, which shows that its weights and layers came back."""
    if len(model.observation_space.shape) == 2:  # The shared agent's network sees features.
        seen = torch.linspace(0.1, 1, int(np.prod(model.observation_space.shape)))
        seen = seen.reshape(1, *model.observation_space.shape)
    else:
        seen = torch.as_tensor(FiniteMDP("tiny").states[::9]).float()
    with torch.no_grad():
        outputs = model.q_net(seen) if isinstance(model, DQN) else model.policy(seen, True)[1]
    return {"outputs": plain(outputs), "steps": model.num_timesteps}


def saved_agent(folder):
    model = load_agent(folder)
    return plain(behaviour(model) | dataclasses.asdict(evaluate("tiny", model)))


def saved_model(name):
    """A file from Stable-Baselines3's `save`, opened by the library's class and by the agent's."""
    own = type(load_agent(name)).load(f"{name}.zip")
    library = (PPO if name.startswith("ppo") else DQN).load(f"{name}.zip")
    return [behaviour(library), behaviour(own), evaluate("tiny", own).profit]


def pickled_objects():
    found = pickle.loads(Path("objects.pickle").read_bytes())
    instance = found["instance"]
    return plain(
        {
            "instance": [instance == load_instance("mine.toml"), evaluate(instance, "pi").profit],
            "policies": [evaluate(instance, policy).profit for policy in found["policies"]],
            "solution": [found["solution"].profit, found["solution"].action_values[:3]],
            "results": [result.profit for result in found["results"]],
            "workload": found["workload"].fingerprint(),
            "environments": [env.step(action)[:4] for env, action in found["environments"]],
        }
    )


def pickled_results():
    found = pickle.loads(Path("results.pickle").read_bytes())
    found["comparison"].save_html("report.html")
    stale = simulate("tiny", found["on estimate"], 4000, refresh=0.5)
    return plain(
        {
            "comparison": found["comparison"].to_dict(),
            "scorecard": found["scorecard"].to_dict(),
            "benchmark": found["benchmark"].summary(),
            "profits": [found["estimate"].profit, stale.profit],
            "policies": [evaluate("tiny", policy).profit for policy in found["policies"]],
            "environments": [env.step(action)[:4] for env, action in found["environments"]],
        }
    )


def pickled_classes():
    """One object of every other public class, and of each kind of policy."""
    found = pickle.loads(Path("classes.pickle").read_bytes())
    for number, comparison in enumerate(found["comparisons"]):
        comparison.save_html(f"report-{number}.html")
    return plain(
        {
            "types": [type(each).__name__ for each in found["others"]],
            "comparisons": [each.to_dict() for each in found["comparisons"]],
            "policies": [simulate(on, each, 2000).profit for on, each in found["policies"]],
            "solution": found["solution"].action_values[:3],
            "regret": found["regret map"].regret.sum(),
            "scores": found["scorecard"].scores["lspi"].score,
            "environments": [env.step(action)[:3] for env, action in found["environments"]],
        }
    )


def other_exports():
    return {
        name: simulate(instance, load_policy(name, instance), 4000, **traffic).profit
        for name, (_, instance, traffic) in OTHER_EXPORTS.items()
    }


def other_instance_files():
    return plain([dataclasses.asdict(load_instance(f"{n}.toml")) for n in ("replicas", "open")])


def other_agent(name):
    """From its folder, and from the file of Stable-Baselines3's `save`."""
    instance, options = OTHER_AGENTS[name]
    models = [agent := load_agent(name), type(agent).load(f"{name}.zip")]
    return [simulate(instance, model, 4000, **options).profit for model in models]


def exported_policies():
    return {
        name: evaluate(instance, load_policy(name, instance)).profit
        for name, (_, instance) in EXPORTS.items()
    }


def stored_dataset():
    dataset = minari.MinariDataset(Path("datasets/cloudroute/tiny/good-v0/data").absolute())
    (episode,), env = dataset, dataset.recover_environment()
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    rewards = [env.step(action)[1] for action in episode.actions]
    return plain([rewards, episode.rewards, dataset.storage.metadata["behaviour"]])


def reopened_track(track):
    counts = []
    card = run_track(
        track,
        track,
        [TRACK_RUNS[track]],
        ["tiny"],
        1,
        steps=1000,
        progress=lambda *both: counts.append(both),
    )
    return plain([counts, card.runs, card.to_dict(), load_scorecard(track).to_dict()])


def own_agents():
    """A subclass of `Policy`, a function behind a wrapper, and regret while stepping."""

    class Shortest(Policy):
        def action_probabilities(self, states):
            return np.eye(3)[1 + states.argmin(axis=1)]

    def delayed(env):
        return gym.wrappers.DelayObservation(env, 2)

    policy, env = Shortest("mine", load_instance("tiny")), gym.make_vec("CloudRoute-v0", 2)
    (env := track_regret(env)).reset(seed=0)
    return plain(
        [
            dataclasses.asdict(evaluate("tiny", policy)),
            dataclasses.asdict(estimate_gap("tiny", policy, 2000, wrap=delayed)),
            dataclasses.asdict(estimate_gap("tiny", "pi", 4000, refresh=0.5)),
            [env.step([1, 3])[4]["regret"] for _ in range(8)],
        ]
    )


def instance_and_workload_files():
    instances = [load_instance(f"mine.{ending}") for ending in ("toml", "json")]
    described = [dataclasses.asdict(instance) for instance in instances]
    return plain([described, load_workload("workload.toml").fingerprint()])


def resumed_study():
    """The stored study has done half of its instances."""
    counts = []
    run_study("study", GRID, workers=1, progress=lambda done, total: counts.append([done, total]))
    return plain({"at the start": counts[0], "columns": load_study("study").columns})


def reopened_benchmark():
    counts = []
    result = run_benchmark(
        "benchmark", ["ppo"], ["tiny"], 2, progress=lambda *both: counts.append(both), **SMALL
    )
    agent = saved_agent("benchmark/agents/ppo/tiny/seed1")
    return plain({"progress": counts, "summary": result.summary(), "agent": agent})


def observations():
    """Every observation by name, as a function to call inside a copy of a release's files."""
    return {
        "names": public_names,
        "flags": flags,
        "files": instance_and_workload_files,
        "pickles": pickled_objects,
        "study": resumed_study,
        "benchmark": reopened_benchmark,
        "results": pickled_results,
        "exports": exported_policies,
        "stored dataset": stored_dataset,
        "own agents": own_agents,
        "classes": pickled_classes,
        "other exports": other_exports,
        "other files": other_instance_files,
        **{f"track {name}": partial(reopened_track, name) for name in TRACK_RUNS},
        **{f"agent {name}": partial(other_agent, name) for name in OTHER_AGENTS},
        **{f"agent {name}": partial(saved_agent, name) for name in [*RECIPES, "unfinished"]},
        **{f"model {name}": partial(saved_model, name) for name in RECIPES},
        **{f"scalar {name}": partial(trajectory, name, False) for name in ENVIRONMENTS},
        **{f"vector {name}": partial(trajectory, name, True) for name in ENVIRONMENTS},
        **{line: partial(json_output, line) for line in JSON_LINES + TRAINING_LINES},
    }
