"""Tianshou's PPO enters the unseen track. This needs Tianshou 2.

cloudroute benchmark --track unseen --quick --agents examples/unseen/tianshou_ppo.py:learn
"""

from functools import partial

import gymnasium as gym
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.discrete import DiscreteActor, DiscreteCritic

SYSTEMS, ROLLOUT = 32, 1024


def learn(env: gym.Env, seed: int) -> None:
    """The harness has seeded the global generators, which are the ones that Tianshou uses."""
    body = partial(Net, state_shape=env.observation_space.shape, hidden_sizes=[64, 64])
    actions = env.action_space.n
    actor = DiscreteActor(preprocess_net=body(), action_shape=actions, softmax_output=False)
    ppo = PPO(
        policy=DiscreteActorPolicy(actor=actor, action_space=env.action_space),
        critic=DiscreteCritic(preprocess_net=body()),
        optim=AdamOptimizerFactory(lr=1e-3),
        gamma=0.9,
        gae_lambda=0.8,
        return_scaling=True,
    )
    envs, memory = DummyVectorEnv([env.another] * SYSTEMS), VectorReplayBuffer(ROLLOUT, SYSTEMS)

    # The trainer is stopped when the steps run out, and this function is then scored.
    env.hand_in(lambda observations: actor(observations)[0].argmax(dim=1))
    ppo.run_training(
        OnPolicyTrainerParams(
            training_collector=Collector(ppo, envs, memory),
            collection_step_num_env_steps=ROLLOUT,
            batch_size=256,
            update_step_num_repetitions=4,
            verbose=False,
            show_progress=False,
        )
    )
