"""Other libraries take the environments as they are, and the examples train and print a gap."""

import re
import runpy

import gymnasium as gym
import minari
import pytest
import torch
from minari.data_collector import EpisodeBuffer
from skrl.envs.wrappers.torch import wrap_env
from torchrl.envs import ActionMask, GymWrapper, TransformedEnv
from torchrl.envs.utils import check_env_specs

from cloudroute_baselines import evaluate, track_regret
from cloudroute_env import Instance, Node, load_workload
from cloudroute_training import run_track
from support import ROOT

IDS = ["CloudRoute-v0", "CloudRouteJobs-v0"]
CRAMPED = Instance(9, 0.5, 0.5, "dbs", [Node(1, 1, 1), Node(1, 2, 2)])


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("mode", [None, "Disabled", "SameStep"])
@pytest.mark.parametrize("name", [*IDS, "tracked"])
def test_torchrl_masks_the_full_nodes(name, mode, categorical):
    options = {"instance": CRAMPED, "max_episode_steps": 20, "numpy_info": True}
    known = name if name in IDS else IDS[0]
    env = (
        gym.make_vec(known, 3, autoreset_mode=mode, **options)
        if mode
        else gym.make(known, **options)
    )
    env = GymWrapper(
        env if name in IDS else track_regret(env), categorical_action_encoding=categorical
    )
    env = TransformedEnv(env if mode == "SameStep" else env.auto_register_info_dict(), ActionMask())
    env.set_seed(0)
    check_env_specs(env)
    steps = env.rollout(60, break_when_any_done=False)
    actions = steps["action"] if categorical else steps["action"].long().argmax(dim=-1)
    assert not steps["action_mask"].all()
    assert torch.equal(steps["action_mask"][..., 1:], steps["observation"] < torch.tensor([1, 2]))
    assert torch.equal(steps["next", "outsourced"], actions == 0)
    assert steps["next", "truncated"].sum() == (9 if mode else 3)
    assert name in IDS or steps["next", "regret"].sum() > 0


@pytest.mark.parametrize("count", [None, 4])
@pytest.mark.parametrize("name", IDS)
def test_skrl_recognises_every_class(name, count):
    env = gym.make_vec(name, count, instance="tiny") if count else gym.make(name).unwrapped
    wrapped = wrap_env(env, verbose=False)
    wrapped.reset()
    rewards = wrapped.step(torch.ones(count or 1, 1, dtype=torch.long))[1]
    assert rewards.tolist() == [[1.0]] * (count or 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_recovers_the_environment_of_a_dataset(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    workload = load_workload({"arrivals": "bursty"})
    env = gym.make(IDS[1], 10, instance=CRAMPED, workload=workload)
    first = env.reset(seed=5)[0]
    seen, rewards, terminated, truncated, _ = zip(*(env.step(1) for _ in range(10)), strict=True)
    steps = [first, *seen], [1] * 10, list(rewards), list(terminated), list(truncated)
    minari.create_dataset_from_buffers(
        "cloudroute/test-v0", [EpisodeBuffer(0, 5, None, *steps)], env
    )
    dataset = minari.load_dataset("cloudroute/test-v0")
    again = dataset.recover_environment()
    again.reset(seed=5)
    assert [again.step(1)[1] for _ in range(10)] == dataset[0].rewards.tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_minari_collects_the_tracked_regret(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(
        track_regret(gym.make(IDS[0], 10, instance="tiny"), running_sum=True), record_infos=True
    )
    for seed in range(2):
        env.reset(seed=seed)
        regrets = [env.step(step % 3)[4]["regret"] for step in range(10)]
    infos = env.create_dataset("cloudroute/tracked-v0")[1].infos
    assert infos["regret"].tolist() == [0, *regrets]
    assert infos["episode_regret"][-1] == pytest.approx(sum(regrets))
    assert sum(regrets) > 0


LEARNERS = sorted(
    path for path in ROOT.glob("examples/*.py") if "--steps" in path.read_text("utf-8")
)


@pytest.mark.parametrize("path", LEARNERS, ids=lambda p: p.name)
@pytest.mark.slow
def test_an_example_learns_and_prints_its_gap(path, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    if "d3rlpy" in path.name:
        pytest.importorskip("d3rlpy", reason="make test-libraries runs it")
    monkeypatch.setattr("sys.argv", [path.name, "--steps", "40000"])
    runpy.run_path(str(path), run_name="__main__")
    gap = float(re.findall(r"gap to the optimum: ([\d.]+)", capsys.readouterr().out)[-1])
    assert 0 <= gap < evaluate("tiny", "random").gap_percent / 2


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/unseen/*.py")), ids=lambda p: p.name)
@pytest.mark.slow
def test_an_example_enters_the_unseen_track_and_learns(path, tmp_path):
    if "tianshou" in path.name:
        pytest.importorskip("tianshou", reason="make test-libraries runs it")
    card = run_track("unseen", tmp_path, f"{path}:learn", "tiny", steps=30_000, workers=1)
    (found,) = card.runs
    assert (card.failures, found["division"]) == ([], "default")
    assert found["steps"] > 29_900
    assert found["score"] > 1.1
