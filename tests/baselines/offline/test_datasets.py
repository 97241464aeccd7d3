import json
import re
import resource
import signal
import subprocess
import time
from dataclasses import replace
from functools import partial

import minari
import numpy as np
import pytest

from cloudroute_baselines import evaluate, expected_return, target_policies, write_datasets
from cloudroute_baselines.offline import datasets as _datasets
from cloudroute_cli import main
from cloudroute_env import load_instance
from support import COMMAND, with_everything

pytestmark = pytest.mark.slow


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
    assert main([*line, "--behaviours", "pi,expert", "--seed", "1"]) == 2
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


def test_a_run_that_was_cut_short_keeps_its_finished_datasets(root, monkeypatch):
    write_datasets("tiny", "good", 50)
    file = root / "cloudroute/tiny/good-v0/data/main_data.hdf5"
    written = file.stat().st_mtime_ns
    (root / "cloudroute/tiny/.draft-killed/new/data").mkdir(parents=True)
    with pytest.raises(FileExistsError):
        write_datasets("tiny", ["good", "random"], 50, seed=1)
    assert [each.total_steps for each in write_datasets("tiny", ["good", "random"], 50)] == [50, 50]
    assert file.stat().st_mtime_ns == written
    assert not list(root.rglob(".draft*"))


class _KilledWhileFinalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def _in_a_finaliser(*_):
    _KilledWhileFinalised()
    for _ in range(2000):
        time.sleep(0.01)


def _in_a_kernel(*_):
    try:
        signal.raise_signal(signal.SIGTERM)
    except SystemExit as stop:
        raise SystemError("returned a result with an exception set") from stop


@pytest.mark.parametrize("killed", [_in_a_finaliser, _in_a_kernel])
def test_a_kill_counts_wherever_it_arrives(killed, root, monkeypatch):
    monkeypatch.setattr(_datasets, "log_episodes", killed)
    with pytest.raises(SystemExit, match=str(128 + signal.SIGTERM)):
        main(["dataset", "tiny", "--behaviours", "random"])
    assert not list(root.rglob(".draft*"))


def test_no_room_and_a_kill_each_leave_nothing_behind(root):
    line = [*COMMAND, "dataset", "tiny", "--behaviours", "random", "--steps", "30000000"]
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (3_000_000,) * 2)
    full = subprocess.run(line, capture_output=True, text=True, preexec_fn=limit)
    assert full.returncode == 1
    assert re.fullmatch(r"error: cannot write .*: File too large", full.stderr.splitlines()[-1])
    assert "Traceback" not in full.stderr
    assert not list(root.rglob(".draft*"))
    with subprocess.Popen(line) as process:
        while process.poll() is None and not list(root.rglob("*.hdf5")):
            time.sleep(0.05)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert not [*root.rglob(".draft*"), *root.rglob("*.hdf5")]


def test_normalised_scores_run_from_the_random_policy_to_the_optimum():
    datasets = write_datasets("tiny", ["random", "optimal"], 40_000, episode_steps=200)
    for dataset, right in zip(datasets, (0, 1), strict=True):
        returns = np.array([episode.rewards.sum() for episode in dataset])
        scores = minari.get_normalized_score(dataset, returns)
        assert abs(scores.mean() - right) < 3 * scores.std() / len(scores) ** 0.5 < 0.05


def test_names_in_other_scripts_are_kept_apart():
    names = ["東京", "大阪", "Москва", "किला", "कुली"]
    systems = [replace(load_instance("tiny"), name=name) for name in names]
    ids = [write_datasets(system, "random", 10)[0].id for system in systems]
    assert [each.split("/")[1] for each in ids[:3]] == names[:3]
    assert len(set(ids)) == len(minari.list_local_datasets()) == 5


def test_any_name_gives_an_id_inside_the_folder():
    instance = replace(load_instance("tiny"), name="../é")
    (dataset,) = write_datasets(instance, {"my rule!": lambda seen: seen.argmin(axis=1) + 1}, 10)
    assert minari.load_dataset(dataset.id).id == "cloudroute/_é/my_rule_-v0"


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
