"""The unseen track: its score, its divisions, and what becomes of a failed run."""

import csv
import json
import math
import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_1samp

from cloudroute_baselines import evaluate, make_policy
from cloudroute_cli import main
from cloudroute_env import Instance, JobClass, Node, draw_instance, family_names, load_instance
from cloudroute_env.envs.setting import Setting
from cloudroute_training import OutOfStepsError, load_scorecard, run_agent, run_track
from cloudroute_training.algorithms.certainty_equivalence import (
    ExpectedRewards,
    Experience,
    RateEstimate,
)
from cloudroute_training.benchmark import runner as _runner
from cloudroute_training.benchmark.protocol.track import RunSpec, execute
from cloudroute_training.benchmark.scorecard.reading import entries_of
from cloudroute_training.benchmark.scorecard.scores import geometric_mean
from cloudroute_training.benchmark.tracks import TRACKS

UNSEEN = TRACKS["unseen"]
TUNED = [name for name in UNSEEN.learners if not name.startswith("stock")]
AGENTS = """
from pathlib import Path

def outsource(env, seed):
    return lambda seen: [0] * len(seen)

def fragile(env, seed):
    if env.action_space.n > 4 and not Path("mended").exists():
        raise RuntimeError("too <many> nodes")
    return lambda seen: seen[:, : env.action_space.n - 1].argmin(axis=1) + 1

def nosy(env, seed):
    return env.terms and outsource(env, seed)
"""
FEW = ["balanced-0", "patient-1", "many-0"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unseen_agents.py").write_text(AGENTS)


def unseen(agent="outsource", instances=FEW, out="out", **options):
    return run_track("unseen", out, [f"unseen_agents:{agent}"], instances, workers=1, **options)


def run(learn, name="balanced-1000", steps=100_000, **options):
    (problem,) = UNSEEN.problems(load_instance(name), {})
    return execute(UNSEEN, RunSpec("mine", problem, 0, steps, options=options), learn)


def playing(policy, copies):
    def learn(env, seed):
        envs = env.vector(copies, max_episode_steps=None)
        seen = envs.reset()[0]
        while env.steps_left >= copies:
            seen = envs.step(policy.predict(seen)[0])[0]
        return policy

    return learn


def predicted(name, policy):
    return evaluate(name, "random").gap_percent / evaluate(name, policy).gap_percent


@pytest.mark.parametrize("family", family_names())
def test_a_fixed_policy_scores_what_its_exact_gaps_predict(family):
    policy = make_policy("jsq", name := f"{family}-1000", seed=0)
    assert run(lambda env, seed: policy, name)["score"] == pytest.approx(predicted(name, "jsq"))
    played = run(playing(policy, 100), name, 300_000)
    assert played["score"] == pytest.approx(predicted(name, "jsq"), rel=0.1)


def test_the_random_policy_scores_one_on_as_many_systems_as_it_may_have():
    logs = [
        [
            math.log(run(playing(make_policy("random", x, seed=0), 64), x)["score"])
            for x in (f"{family}-{number}" for number in range(1000, 1003))
        ]
        for family in ("balanced", "uneven", "classes", "replicas")
    ]
    _, (low, high) = geometric_mean(logs)
    assert 0.97 < low < high < 1.03


def test_a_score_is_between_a_tenth_and_ten_thousand():
    assert run(lambda env, seed: make_policy("optimal", "balanced-1000"))["score"] == 10_000
    # The random policy outsources an eleventh of the jobs, and no node loses any.
    roomy = Instance(0.01, 1, 0.5, "dbs", [Node(1, 100 + k, 1) for k in range(10)], "roomy")
    found = run(lambda env, seed: lambda seen: [0] * len(seen), roomy)
    assert found["score"] == 0.1
    assert found["regret"][-1][1] == pytest.approx(11 * 100_000 * found["random_loss"], rel=1e-3)


def reachable(root):
    """Everything to which attributes and containers lead, the private ones too."""
    found, waiting = {}, [root]
    while waiting:
        if id(item := waiting.pop()) in found or isinstance(item, type):
            continue
        found[id(item)] = item
        waiting += [*getattr(item, "__dict__", {}).values(), *getattr(item, "__dict__", {})]
        waiting += [*item, *item.values()] if isinstance(item, dict) else []
        waiting += item if isinstance(item, list | tuple) else []
    return list(found.values())


@pytest.mark.parametrize("name", ["overloaded-1000", "classes-1000", "regimes-1000"])
def test_the_default_division_gives_nothing_away(name):
    instance, told = load_instance(name), []
    secrets = {instance.arrival_rate, instance.abandonment_rate, instance.outsourcing_cost}
    secrets |= {node.service_rate for node in instance.nodes}

    def probe(env, seed):
        one, many, sb3 = env.another(), env.vector(2, "SameStep", 1), env.vec_env(2)
        infos = [one.reset()[1], one.step(0)[4], many.reset()[1], many.step([0, 1])[4]]
        infos += [infos[-1]["final_info"], *(sb3.reset(), sb3.step(np.ones(2, int)))[1][3]]
        assert {key.strip("_") for info in infos for key in info if "final" not in key} == {
            "action_mask"
        }
        mistakes = [lambda: env.terms, lambda: one.step(99), lambda: env.vector(10**4)]
        for mistake in (*mistakes, lambda: [one.step(0) for _ in range(200)]):
            with pytest.raises((AttributeError, ValueError, OutOfStepsError)) as error:
                mistake()
            told.append(str(error.value))
        told.extend(reachable([env, one, many, sb3, seed]))
        return lambda seen: [0] * len(seen)

    run(probe, name, steps=100)
    assert not any(isinstance(item, Instance | Node) for item in told)
    assert not secrets & {item for item in told if isinstance(item, float)}
    words = " ".join(item for item in told if isinstance(item, str))
    assert not any(word in words for word in [name.split("-")[0], "outsourcing", "arrival"])
    assert all(item.size < 20 and not item.dtype.names for item in told if type(item) is np.ndarray)


def test_the_informed_division_gets_the_terms_and_the_infos_but_no_rate():
    def probe(env, seed):
        env.reset()
        assert set(env.step(0)[4]) == {"elapsed", "abandoned", "outsourced", "action_mask"}
        assert set(env.terms) == {"outsourcing_cost", "deadline", "nodes", "regimes"}
        assert {key for each in env.terms["regimes"] for key in each} == {"name", "outsourcing"}
        assert not hasattr(env, "instance")
        return lambda seen: [0] * len(seen)

    assert run(probe, "regimes-1000", division="informed")["division"] == "informed"


@pytest.mark.slow
def test_an_agent_keeps_to_one_division_and_a_folder_to_one_first_number():
    assert "--division informed" in unseen("nosy", FEW[:1]).failures[0]["error"]
    row = unseen("nosy", FEW[:1], informed=True).scores["unseen_agents:nosy"]
    assert (row.division, row.failures) == ("informed", 0)
    with pytest.raises(ValueError, match="the division of unseen_agents:nosy changed"):
        unseen("nosy", FEW[:1], division="model-free")
    with pytest.raises(ValueError, match="another choice of first"):
        unseen("nosy", FEW[:1], first=1000)


def test_problems_have_seeds_of_their_own():
    seeds = []
    for name in ("balanced-0", "balanced-1", "uneven-0", "balanced-0"):
        run(lambda env, seed: seeds.append(seed) or (lambda seen: [0] * len(seen)), name)
    assert (len(set(seeds)), seeds[0]) == (3, seeds[-1])


def test_a_policy_that_was_handed_in_is_scored_as_it_is_at_the_end():
    def learn(env, seed):
        action, envs = [1], [env.another() for _ in range(3)]
        env.hand_in(lambda seen: action * len(seen))
        action[0] = 0
        while True:
            for each in envs:
                each.reset()
                each.step(0)

    def broken(env, seed):
        env.hand_in(lambda seen: [0] * len(seen))
        raise KeyError("a real fault")

    found = run(learn, steps=100)
    assert found["steps"] == 100
    assert found["profit"] == pytest.approx(1 - load_instance("balanced-1000").outsourcing_cost)
    assert 0 < found["agent_seconds"] + found["harness_seconds"] < 100
    with pytest.raises(KeyError):
        run(broken)
    with pytest.raises(ValueError, match="must return the policy"):
        run(lambda env, seed: None)


def test_the_card_has_the_geometric_mean_beside_the_entries_on_the_same_problems():
    card = unseen()
    mine, right = card.scores["unseen_agents:outsource"], []
    for each in card.runs:
        right.append(predicted(each["problem"], lambda seen: [0] * len(seen)))
        assert each["score"] == pytest.approx(right[-1])
    assert (mine.score, mine.division) == (pytest.approx(math.prod(right) ** (1 / 3)), "default")
    assert mine.families == pytest.approx(
        dict(zip(["balanced", "patient", "many"], right, strict=True))
    )
    assert {row.problems for row in card.scores.values()} == {3}
    assert card.scores["jsq"].score == pytest.approx(
        math.prod(predicted(name, "jsq") for name in FEW) ** (1 / 3), rel=1e-4
    )
    assert mine.regret_share == pytest.approx(np.mean(np.reciprocal(right)))
    assert (mine.capped, card.scores["best-index"].capped) == (
        0,
        sum(
            run["gap_percent"] < evaluate(run["problem"], "random").gap_percent / 10_000
            for run in card.scores["best-index"].runs
        ),
    )
    ratio = card.ratio("infer-solve", mine.agent).ratio
    assert str(card).startswith(
        f"{mine.agent} scores {mine.score:#.3g} in the default division, is ahead of none of its "
        f"3 entries, and has {float(f'{ratio:.3g}'):,.0f} times more regret than the best one, "
        "infer-solve"
    )
    assert card.ratio(mine.agent, "random") == (pytest.approx(mine.score), mine.interval, 3)
    assert card.ratio("pi", "io").ratio == pytest.approx(1 / card.ratio("io", "pi").ratio)
    with pytest.raises(ValueError, match="did you mean 'jsq'"):
        card.ratio("pi", "jsqq")


@pytest.mark.slow
def test_a_failed_run_has_the_lowest_score_is_shown_and_is_tried_again(capsys):
    card, name = unseen("fragile"), "unseen_agents:fragile"
    assert [each["score"] for each in card.runs if "error" in each] == [0.1]
    assert (card.scores[name].failures, card.scores[name].families["many"]) == (
        1,
        pytest.approx(0.1),
    )
    assert load_scorecard("out").scores[name].score == card.scores[name].score
    assert "too &lt;many&gt; nodes" in Path("out/scorecard.html").read_text()
    assert main(["scorecard", "out"]) == 0
    assert f"{name} failed in 1 run" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [(r["problem"], r["score"]) for r in rows if r["error"]] == [("many-0", "0.1")]
    Path("mended").touch()
    with warnings.catch_warnings(action="error", category=UserWarning):
        again = unseen("fragile")
    assert (again.failures, again.runs[:2]) == ([], card.runs[:2])
    assert (
        load_scorecard("out").scores[name].score
        == again.scores[name].score
        > card.scores[name].score
    )


@pytest.fixture
def specs(monkeypatch):
    """What the runner would run."""
    asked = []

    def note(runner, todo, *_):
        asked.extend(todo)
        raise KeyboardInterrupt

    monkeypatch.setattr(_runner.Runner, "run", note)

    def of(line):
        assert main(["benchmark", "--track", "unseen", *line.split()]) == 130
        return {(each.agent, each.problem.name, each.seed, each.steps) for each in asked}

    return of


def grid(agents, numbers, families=None):
    names = [f"{family}-{n}" for family in families or family_names() for n in numbers]
    return {(agent, name, 0, 100_000) for agent in agents for name in names}


def test_all_entries_run_once_on_200_problems_and_the_slow_ones_on_40(specs):
    slow = {name for name in UNSEEN.learners if name.startswith("stock")}
    assert specs("") == grid(UNSEEN.learners.keys() - slow, range(25)) | grid(slow, range(5))


def test_quick_and_first_choose_the_numbers_and_new_ones_get_landmarks(specs):
    agents = ["dqn", "random", "jsq", "bs", "io", "pi", "best-index"]
    asked = specs("--quick --first 2000 --agents dqn --instances classes,regimes")
    assert asked == grid(agents, range(2000, 2005), ["classes", "regimes"])
    assert Path("runs/unseen-from-2000").is_dir()


@pytest.mark.slow
def test_the_recorded_command_repeats_the_runs():
    card = unseen(instances=["uneven-1000"], seeds=[3], steps=500, informed=True)
    command = card.runs[0]["command"]
    assert f"Your runs were made by: {command}" in card.origins
    assert main([*shlex.split(command)[1:], "--workers", "1"]) == 0
    again = load_scorecard("runs/unseen-informed")
    assert [(r["seed"], r["regret"]) for r in again.runs] == [(3, card.runs[0]["regret"])]
    assert again.scores["unseen_agents:outsource"].note == "500 steps"


def test_another_instance_under_a_draws_name_is_in_no_family_and_meets_no_entry():
    card = unseen(instances=[replace(load_instance("tiny"), name="balanced-0")])
    assert {row.kind for row in card.scores.values()} == {"yours", "policy"}
    assert {family for row in card.scores.values() for family in row.families} == {"other"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--track online --quick", "only to the unseen"),
        ("--informed", "only to the unseen"),
        ("--track unseen --first -1", "first"),
        ("--track unseen --first 10000000000000000", "at most"),
        ("--track unseen --instances fleet10-dbs --agents ppo", "use the online track"),
        ("--track unseen --instances idle.json", "all but optimal"),
        ("--track unseen --agents nowhere/json.py:loads", "cannot load"),
        ("--track unseen --division free", "model-free"),
        ("--track unseen --division default --informed", "does not go with"),
        ("--track unseen --time-limit 0", "time_limit"),
        ("--track unseen --agents lspi --set rate=1", "takes the setting rate"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, cause, capsys):
    idle = {"arrival_rate": 1e-6, "patience": 1, "outsourcing_cost": 0}
    Path("idle.json").write_text(json.dumps(idle | {"nodes": [{"servers": 2, "service_rate": 1}]}))
    assert main(["benchmark", *line.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("runs").exists()


@pytest.mark.parametrize("size", [5, 25])
def test_the_interval_covers_the_true_mean_and_ignores_the_differences_between_families(size):
    rng, means = np.random.default_rng(0), np.arange(8)[:, None] - 3.5
    found = [geometric_mean(means + rng.normal(size=(8, size)))[1] for _ in range(100)]
    assert 90 <= sum(low < 1 < high for low, high in found) <= 99
    widths = np.diff(np.log(found)) / 2
    assert widths.mean() == pytest.approx(1.96 / math.sqrt(8 * size), rel=0.06)


def test_a_few_problems_in_families_of_one_get_students_interval():
    logs = [0.0, 1.0, 2.5, 3.0]
    found = geometric_mean([[each] for each in logs])[1]
    assert np.log(found) == pytest.approx(ttest_1samp(logs, 0).confidence_interval())


def test_the_entries_have_todays_problems_and_narrow_intervals():
    scores = load_scorecard().scores
    assert scores.keys() >= {*UNSEEN.learners, "random", "jsq", "pi", "best-index"}
    found = {(r["agent"], r["problem"], r["seed"], r["budget"]) for r in entries_of(UNSEEN)[0]}
    assert found >= grid(UNSEEN.learners, [*range(5), *range(1000, 1005)])
    for name in TUNED:
        row = scores[name]
        assert {(r["agent"], r["problem"], r["seed"], r["budget"]) for r in row.runs} == grid(
            [name], range(25)
        )
        assert (row.note, row.failures) == ("", 0)
        assert row.score / 1.25 < row.interval[0] < row.interval[1] < 1.25 * row.score


@pytest.mark.parametrize(
    "agent", ["q-learning", "rvi-q", "discounted-q", "centred-q", "estimate-solve", "infer-solve"]
)
@pytest.mark.stored
def test_an_entry_can_be_repeated(agent):
    """If this fails, the rules or the random streams have changed: raise the track's version."""
    (stored,) = [
        r for r in entries_of(UNSEEN)[0] if (r["agent"], r["problem"]) == (agent, "regimes-2")
    ]
    assert run_agent("unseen", agent, "regimes-2").score == pytest.approx(stored["score"], rel=1e-4)


def test_the_estimates_find_the_rates_of_each_regime():
    truth, found = draw_instance("regimes", 1001), []

    def watch(env, seed):
        envs, estimate = env.vector(1000, max_episode_steps=None), RateEstimate(env.terms)
        seen, rng = envs.reset()[0], np.random.default_rng(0)
        while env.steps_left:
            before, actions = seen, rng.integers(1, env.action_space.n, 1000)
            seen, *_, infos = envs.step(actions)
            estimate.add(Experience(before, actions, None, seen, infos))
        found.append(estimate.instance())
        return lambda seen: [0] * len(seen)

    def rates(x):
        speeds = [np.multiply(r.speeds or 1, [n.service_rate for n in x.nodes]) for r in x.regimes]
        each = np.hstack([x.abandonment_rate, *speeds, *(1 / r.duration for r in x.regimes)])
        return [*each / x.arrival_rate, *(r.arrivals / x.regimes[0].arrivals for r in x.regimes)]

    run(watch, truth.name, 2 * 10**6, division="informed")
    np.testing.assert_allclose(rates(found[0]), rates(truth), rtol=0.06)


def test_the_expected_rewards_of_an_estimate_approach_the_true_ones():
    truth, errors = load_instance("classes-1000"), []

    def watch(env, seed):
        envs, exact = env.vector(200, max_episode_steps=None), Setting(truth).batch(200, "expected")
        expected, seen = ExpectedRewards(RateEstimate(env.terms), 200), envs.reset()[0]
        while env.steps_left:
            before, actions = seen, np.arange(200) % env.action_space.n
            exact.jobs[:] = before
            seen, *_, infos = envs.step(actions)
            right = exact.advance(actions, np.zeros(200, bool))[1]
            errors.append(
                abs(expected(Experience(before, actions, None, seen, infos)) - right).mean()
            )
        return lambda seen: [0] * len(seen)

    run(watch, truth.name, 300_000, division="informed")
    assert errors[-1] < min(0.003, max(errors) / 3)


@pytest.mark.parametrize("steps", [1, 100, 1000])
@pytest.mark.parametrize("agent", TUNED)
def test_an_entry_keeps_to_a_small_budget_in_its_own_division(agent, steps):
    (problem,) = UNSEEN.problems(load_instance("regimes-1000"), {})
    found = execute(UNSEEN, RunSpec(agent, problem, 0, steps), UNSEEN.learners[agent])
    is_fixed = agent in ("threshold", "guess-solve")
    assert found["steps"] == 0 if is_fixed else steps - 256 < found["steps"] <= steps
    assert (found["division"] == "informed") == agent.startswith(
        ("ppo", "dqn", "estimate", "guess")
    )
    assert (found["division"] == "default") == (
        agent in ("infer-solve", "lspi-afterstates", "threshold")
    )


@pytest.mark.parametrize("agent", ["q-learning", "factored"])
def test_a_table_that_the_flags_would_make_too_large_is_refused(agent):
    crowded = replace(load_instance("tiny"), classes=[JobClass(price=1 + n) for n in range(40)])
    with pytest.raises(ValueError, match="a table for every value of each entry"):
        run_agent("unseen", agent, crowded, steps=1000)
