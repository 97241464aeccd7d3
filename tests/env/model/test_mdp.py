import numpy as np
import pytest
from hypothesis import given

from cloudroute_env import FiniteMDP
from support import instances


def test_state_numbers_go_both_ways():
    mdp = FiniteMDP("base1-des")
    numbers = np.arange(mdp.num_states)
    assert np.array_equal(mdp.state_number(mdp.observation(numbers)), numbers)
    assert np.array_equal(mdp.observation(numbers), mdp.states)
    assert mdp.state_number([0, 1, 2]) == 19
    with pytest.raises(ValueError, match="state number"):
        mdp.observation(-1)


@given(instances())
def test_exported_matrices_are_stochastic(instance):
    for matrix in FiniteMDP(instance).transitions:
        assert matrix.min() >= 0
        assert np.allclose(matrix.sum(axis=1), 1, atol=1e-14, rtol=0)
