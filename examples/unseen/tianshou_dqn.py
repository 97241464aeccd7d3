"""Tianshou's DQN enters the unseen track. This needs Tianshou 2.

cloudroute benchmark --track unseen --quick --agents examples/unseen/tianshou_dqn.py:learn
"""

import gymnasium as gym
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

SYSTEMS = 16


def learn(env: gym.Env, seed: int) -> None:
    """The harness has seeded the global generators, which are the ones that Tianshou uses."""
    inputs, actions = env.observation_space.shape, env.action_space.n
    network = Net(state_shape=inputs, action_shape=actions, hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.1)
    dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.9, target_update_freq=20)
    envs, memory = DummyVectorEnv([env.another] * SYSTEMS), VectorReplayBuffer(100_000, SYSTEMS)

    # The trainer is stopped when the steps run out, and this function is then scored.
    env.hand_in(lambda observations: network(observations)[0].argmax(dim=1))
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(dqn, envs, memory, exploration_noise=True),
            collection_step_num_env_steps=4 * SYSTEMS,
            batch_size=256,
            update_step_num_gradient_steps_per_sample=1 / (4 * SYSTEMS),
            verbose=False,
            show_progress=False,
        )
    )
