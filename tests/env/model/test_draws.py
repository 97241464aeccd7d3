import hashlib
import json
from collections import Counter
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from cloudroute_baselines import evaluate
from cloudroute_cli import main
from cloudroute_env import draw_instance, family_names, load_instance, save_instance
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import identical_nodes, throughput
from cloudroute_env.model.spaces import observation_space
from cloudroute_env.model.states import count_states

NUMBERS = range(1000, 1100)


def draws(family):
    return [draw_instance(family, number) for number in NUMBERS]


def load(instance):
    return round(instance.arrival_rate / throughput(instance.nodes), 9)


def spread(instance):
    rates = [node.service_rate for node in instance.nodes]
    return max(rates) / min(rates)


def test_a_draw_never_changes():
    """Papers cite these problems by name. If this fails, undo the change."""
    numbers = [*range(25), 500, 1000, 10**15]
    drawn = [as_dict(draw_instance(f, number)) for f in family_names() for number in numbers]
    text = json.dumps([each | {"format_version": 0} for each in drawn], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "26f143dfd512ea0c"


@pytest.mark.parametrize(
    ("family", "stress"),
    [
        ("overloaded", lambda x: load(x) >= 1.2),
        ("uneven", lambda x: spread(x) > 4),
        ("patient", lambda x: x.abandonment_rate <= 0.2),
        ("many", lambda x: len(identical_nodes(x)) >= 5),
        ("classes", lambda x: len({each.price for each in x.classes}) > 1),
        ("regimes", lambda x: len(x.regimes) > 1),
        ("replicas", lambda x: len(identical_nodes(x)) < len(x.nodes)),
    ],
)
@pytest.mark.slow
def test_one_family_and_no_other_has_each_stress(family, stress):
    shown = {other: {stress(each) for each in draws(other)[:40]} for other in family_names()}
    assert shown == {other: {other == family} for other in family_names()}


@pytest.mark.parametrize("family", family_names())
def test_draws_differ_and_are_small(family):
    assert len(set(draws(family))) == len(NUMBERS)
    assert max(map(count_states, draws(family))) < 30_000
    assert 35 < Counter(each.deadline for each in draws(family))["des"] < 65


@pytest.mark.parametrize("family", family_names())
@pytest.mark.slow
def test_no_blind_policy_is_nearly_optimal(family):
    for instance in draws(family)[:10]:
        actions = range(len(instance.nodes) + 1)
        blind = ["random", *(lambda seen, a=a: np.full(len(seen), a) for a in actions)]
        assert min(evaluate(instance, policy).gap_percent for policy in blind) > 2


@pytest.mark.parametrize(
    "alike",
    [("balanced", "overloaded", "uneven", "patient"), ("many", "replicas"), ("classes", "regimes")],
)
def test_the_spaces_do_not_tell_these_families_apart(alike):
    def sizes(family):
        spaces = [observation_space(each).high.tolist() for each in draws(family)]
        return {len(high) for high in spaces}, {top for high in spaces for top in high}

    assert all(sizes(family) == sizes(alike[0]) for family in alike)


def test_a_draw_is_taken_by_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    drawn = draw_instance("Overloaded", 3)
    Path("overloaded-3").mkdir()
    assert load_instance("OVERLOADED-03").name == drawn.name == "overloaded-3"
    assert gym.make("CloudRoute-v0", instance="overloaded-3").unwrapped.instance == drawn
    assert main(["compare", "regimes-1"]) == main(["solve", "replicas-7"]) == 0
    assert "regimes-1: " in capsys.readouterr().out
    save_instance("tiny", "balanced-1")  # A file of that name opened before there were draws.
    assert load_instance("balanced-1") == load_instance("tiny")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: draw_instance("overload", 1), "did you mean 'overloaded'"),
        (lambda: draw_instance("many", -1), "at least 0"),
        (lambda: draw_instance("many", 1.5), "whole"),
        (lambda: load_instance("many-" + "9" * 20), "at most"),
        (lambda: load_instance("overloded-12"), "did you mean 'overloaded-12'"),
        (lambda: load_instance("patient"), "did you mean 'patient-0'"),
    ],
)
def test_a_wrong_draw_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
