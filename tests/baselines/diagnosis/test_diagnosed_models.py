"""`diagnose` on models of Stable-Baselines3, in the callback, as a command and as a report."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from browser import chromium, visit
from cloudroute_baselines import diagnose, evaluate, policy_values, regret_map, solve
from cloudroute_env import FiniteMDP, Instance, Node
from cloudroute_training import ExactGapCallback, load_agent, make_vec_env, train
from support import ID, run, run_json

pytestmark = pytest.mark.slow

STATES = FiniteMDP("tiny").states.astype("f4")


def test_a_model_tells_its_discount_its_reward_and_its_normalised_critic():
    env = VecNormalize(make_vec_env("tiny", 16, seed=0, reward="realized"), gamma=0.9)
    model = A2C("MlpPolicy", env, gamma=0.9, seed=0).learn(3200)
    found = diagnose("tiny", model, visits=np.full(42, 20))
    best = solve("tiny", discount=0.9, reward="realized").policy
    assert found.causes["discount"] == pytest.approx(evaluate("tiny", best).gap_percent, abs=1e-6)
    greedy, sampled = (evaluate("tiny", model, deterministic=d).gap_percent for d in (True, False))
    assert (found.gap_percent, found.sampling_gap_percent) == pytest.approx(
        (greedy, sampled), abs=1e-3
    )
    causes = diagnose("tiny", model, deterministic=False).causes
    assert causes["exploration"] == pytest.approx(sampled - greedy, abs=1e-6)
    exact = policy_values("tiny", model, discount=0.9, reward="realized", deterministic=False)
    values = model.policy.predict_values(torch.tensor(env.normalize_obs(STATES))).detach()
    errors = env.unnormalize_reward(values.numpy()[:, 0]) - exact.state_values
    assert found.critic.bias == pytest.approx(exact.occupancy @ errors, abs=1e-3)
    assert diagnose("tiny", model, discount=0.5).discount == 0.5


def test_a_dqn_tells_its_stale_target_even_from_its_file(tmp_path):
    settings = {"train_freq": 1, "learning_rate": 0.01, "target_update_interval": 2000}
    model = DQN("MlpPolicy", make_vec_env("tiny", 32, seed=0), seed=0, **settings).learn(8000)
    model.save(tmp_path / "model")
    for each in (model, DQN.load(tmp_path / "model")):
        assert "after only 3 updates" in diagnose("tiny", each).findings["target_network"]


def test_a_replay_buffer_tells_the_visits():
    model = DQN("MlpPolicy", make_vec_env("tiny", 32, seed=0, max_episode_steps=2), seed=0)
    occupancy = policy_values("tiny", solve("tiny", discount=0.99).policy).occupancy
    within_reach = occupancy[STATES.sum(axis=1) < 2].sum()
    assert diagnose("tiny", model.learn(1600)).coverage == pytest.approx(within_reach, abs=1e-4)


def test_an_actor_is_not_taken_to_have_met_what_its_episodes_cannot_reach():
    short, long = (
        diagnose("tiny", A2C("MlpPolicy", make_vec_env("tiny", 64, **more), seed=0).learn(6400))
        for more in ({"max_episode_steps": 2}, {})
    )
    assert short.coverage < long.coverage - 0.3


def test_an_actor_that_samples_far_worse_than_it_is_scored_is_told_so():
    model = PPO("MlpPolicy", make_vec_env("tiny"), gamma=0.999, seed=0)
    best = torch.tensor(solve("tiny").policy.probabilities(STATES), dtype=torch.float32)
    model.policy.action_net = torch.nn.Identity()
    model.policy.mlp_extractor.forward_actor = lambda seen: best[
        (seen @ torch.tensor([6.0, 1])).long()
    ]
    found = diagnose("tiny", model)
    assert found.gap_percent == 0
    assert next(iter(found.findings)) == "exploration"


@pytest.mark.parametrize("name", ["ppo/base1-dbs", "dqn/base1-dbs", "dqn/tiers", "ppo/rush"])
def test_nothing_is_wrong_with_a_shipped_agent_and_its_critic_is_read_in_profit(name, tmp_path):
    agent, instance = load_agent(name), name[4:]
    found = diagnose(instance, agent)
    assert list(found.findings) == ["nothing"]
    assert found.critic.gap_error < found.critic.action_gap
    assert name[:3] == "ppo" or found.critic.reward_weight == pytest.approx(1, abs=0.05)
    agent.save(tmp_path / "model")
    again = diagnose(instance, type(agent).load(tmp_path / "model"))
    assert again.critic == found.critic


def test_a_critic_in_unknown_units_is_left_out(tmp_path):
    scaled = gym.wrappers.TransformReward(gym.make(ID, instance="tiny"), lambda r: r / 10)
    env = VecNormalize(make_vec_env("tiny", 4), norm_obs=False)
    A2C("MlpPolicy", env, seed=0).learn(40).save(tmp_path / "model")
    for model in (A2C("MlpPolicy", scaled), A2C.load(tmp_path / "model")):
        found = diagnose("tiny", model)
        assert found.critic is None
        assert found.notes[0].startswith("The critic is left out")


def test_memory_and_stale_counts_are_refused():
    with pytest.raises(ValueError, match=r"has memory.*estimate_gap"):
        diagnose("tiny", RecurrentPPO("MlpLstmPolicy", make_vec_env("tiny")))
    with pytest.raises(ValueError, match="stale counts"):
        diagnose("tiny", A2C("MlpPolicy", make_vec_env("tiny", refresh=1)))


def test_the_callback_logs_the_causes_and_changes_nothing(tmp_path):
    watcher, models = ExactGapCallback("tiny", every=400, diagnose=True), []
    for callback in (None, watcher):
        model = A2C("MlpPolicy", make_vec_env("tiny", 16, max_episode_steps=1), seed=0)
        model.set_logger(configure(str(tmp_path / str(len(models))), ["tensorboard"]))
        models.append(model.learn(800, callback))
    torch.testing.assert_close(*(m.policy.state_dict() for m in models), rtol=0, atol=0)
    events = EventAccumulator(str(tmp_path / "1")).Reload()
    last = {tag: events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]}
    causes = [value for tag, value in last.items() if tag.startswith("causes/")]
    assert (len(causes), sum(causes)) == (4, pytest.approx(last["exact/gap_percent"], abs=1e-3))
    assert last["critic/bias"] == pytest.approx(watcher.diagnosis.critic.bias)
    assert watcher.diagnosis._visits.tolist() == [800] + [0] * 41


def test_the_command_reads_a_saved_agent_and_overwrites_no_report(tmp_path):
    agent = train("dqn", "tiny", steps=4096, gamma=0.8, out=tmp_path / "agent")
    arguments = "diagnose", "tiny", "agent", "--html", "report.html"
    assert run_json(*arguments, cwd=tmp_path)["causes"] == pytest.approx(
        diagnose("tiny", agent).causes
    )
    assert "The critic" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run(*arguments, cwd=tmp_path).returncode == 2


def test_the_report_lists_the_worst_state_and_fits_a_phone(tmp_path):
    instance = Instance(5, 0.5, 0.4, "dbs", [Node(1, 3, name="<b>a</b>"), Node(2, 1)], "<i>x</i>")
    diagnose(instance, "io").save_html(tmp_path / "report.html")
    regret = regret_map(instance, "io").regret
    worst = ", ".join(map(str, np.unravel_index(regret.argmax(), regret.shape)))
    with chromium() as browser, visit(browser, tmp_path / "report.html", 375) as page:
        assert f"1. ({worst})" in page.inner_text("body")
        assert page.locator("b, i").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
