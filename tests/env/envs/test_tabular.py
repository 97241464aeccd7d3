import gymnasium as gym

from cloudroute_env import FiniteMDP, TabularObservation
from support import ID


def test_tabular_observations_are_state_numbers():
    env, plain = TabularObservation(gym.make(ID, instance="tiny")), gym.make(ID, instance="tiny")
    assert env.observation_space.n == 42
    assert env.reset(seed=0)[0] == plain.reset(seed=0)[0].sum() == 0
    for action in [1, 2, 2] * 10:
        assert env.step(action)[0] == FiniteMDP("tiny").state_number(plain.step(action)[0])
