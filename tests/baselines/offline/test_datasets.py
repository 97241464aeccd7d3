import json
from dataclasses import replace

import minari
import numpy as np
import pytest

from cloudroute_baselines import evaluate, expected_return, target_policies, write_datasets
from cloudroute_baselines.offline import _datasets
from cloudroute_cli import main
from cloudroute_env import load_instance
from support import with_everything


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    ("instance", "reward"),
    [("tiny", "realized"), (with_everything("des"), "expected")],
    ids=["tiny", "mixed"],
)
def test_the_recovered_environment_repeats_an_episode(instance, reward, monkeypatch):
    monkeypatch.setattr(_datasets, "_STEPS_AT_ONCE", 100)
    (written,) = write_datasets(instance, "good", 220, 4, episode_steps=50, reward=reward)
    dataset = minari.load_dataset(written.id)
    assert (dataset.total_episodes, dataset.total_steps) == (5, 250)
    assert written.id in minari.list_local_datasets()
    env, episode = dataset.recover_environment(), dataset[3]
    first = env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([3])))["seed"]))[0]
    seen, rewards, _, truncated, infos = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_array_equal([first, *seen], episode.observations)
    assert (list(rewards), list(truncated)) == (
        episode.rewards.tolist(),
        episode.truncations.tolist(),
    )
    assert [info["elapsed"] for info in infos] == episode.infos["elapsed"][1:].tolist()
    chances = target_policies(instance)["good"].probabilities(episode.observations)
    np.testing.assert_array_equal(chances, episode.infos["action_probabilities"])
    assert (
        dataset.storage.metadata["behaviour"]["profit"]
        == dataset.storage.metadata["targets"]["good"]["profit"]
    )


def test_importance_sampling_covers_the_exact_value_and_the_plain_mean_does_not():
    (dataset,) = write_datasets("tiny", "medium", 200_000)
    horizon, discount, target = 4, 0.9, target_policies("tiny")["pi"]
    errors = []
    for episode in dataset:
        seen, taken = episode.observations[:-1], (np.arange(len(episode)), episode.actions)
        ratios = target.probabilities(seen)[taken] / episode.infos["action_probabilities"][taken]
        rewards = episode.rewards.reshape(-1, horizon) * discount ** np.arange(horizon)
        weights = ratios.reshape(-1, horizon).cumprod(axis=1)
        exact = expected_return("tiny", target, discount, horizon, states=seen[::horizon]).mean()
        errors.append([(w * rewards).sum(axis=1).mean() - exact for w in (weights, 1)])
    (weighted, plain), margins = np.mean(errors, 0), 2 * np.std(errors, 0) / np.sqrt(len(errors))
    assert abs(weighted) < margins[0] < 0.15
    assert abs(plain) > 5 * margins[1]


def test_the_command_writes_every_quality_and_replaces_nothing_unasked(root, capsys):
    line = ["dataset", "tiny", "--steps", "50", "--json"]
    assert main(line) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["name"] for row in found["datasets"]] == ["random", "medium", "good", "expert"]
    assert found["targets"]["pi"]["gap_percent"] == evaluate("tiny", "pi").gap_percent
    assert main([*line, "--behaviours", "pi,expert"]) == 2
    assert "exists" in capsys.readouterr().err
    assert not (root / "cloudroute/tiny/pi-v0").exists()
    assert main([*line, "--behaviours", "expert", "--steps", "70", "--overwrite"]) == 0
    assert minari.load_dataset("cloudroute/tiny/expert-v0").total_steps == 70


@pytest.mark.parametrize("flags", [["--out", "logs"], []])
def test_the_folder_may_be_relative(flags, root, monkeypatch):
    monkeypatch.chdir(root)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(root / "unused") if flags else "logs")
    assert main(["dataset", "tiny", "--behaviours", "good", "--steps", "50", *flags]) == 0
    assert minari.MinariDataset(root / "logs/cloudroute/tiny/good-v0/data").total_steps == 50


def test_a_failure_leaves_the_earlier_dataset_whole(root, monkeypatch):
    write_datasets("tiny", "good", 50)
    before, log = sorted(root.rglob("*")), _datasets.log_episodes

    def failing(*arguments):
        yield next(log(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(_datasets, "log_episodes", failing)
    with pytest.raises(KeyboardInterrupt):
        write_datasets("tiny", "good", 3000, overwrite=True)
    assert sorted(root.rglob("*")) == before
    assert minari.load_dataset("cloudroute/tiny/good-v0").total_steps == 50


def test_any_name_gives_an_id_inside_the_folder():
    instance = replace(load_instance("tiny"), name="../é")
    (dataset,) = write_datasets(instance, {"my rule!": lambda seen: seen.argmin(axis=1) + 1}, 10)
    assert minari.load_dataset(dataset.id).id == "cloudroute/__/my_rule_-v0"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"behaviours": "exprt"}, "expert"),
        ({"behaviours": "round-robin"}, "in turn"),
        ({"behaviours": []}, "at least one"),
        ({"steps": 10**12}, "steps"),
        ({"steps": 10**6, "episode_steps": 1}, "episodes"),
        ({"discount": 1}, "below 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, cause, root):
    with pytest.raises(ValueError, match=cause):
        write_datasets("tiny", **options)
    assert not list(root.iterdir())
