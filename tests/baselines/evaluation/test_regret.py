import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudroute_baselines import evaluate, regret_map, solve
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.oracle import elimination as _elimination
from cloudroute_baselines.plots.sketch import sketch
from support import dense_occupancy, instances


@given(instances(), st.sampled_from(["bs", "io", "pi", "jsq", "random", "optimal"]))
def test_the_regret_map_sums_to_the_exact_loss(instance, name):
    maps, value = regret_map(instance, name), evaluate(instance, name)
    assert maps.regret.min() >= 0
    assert maps.regret.sum() == pytest.approx(solve(instance).profit - value.profit, abs=3e-9)
    table = maps.probabilities.reshape(maps.regret.size, -1)
    assert maps.occupancy.ravel() == pytest.approx(dense_occupancy(instance, table), abs=1e-9)
    served = sketch(adapt(instance, name), with_ties=False).served
    assert sum(served.values()) + value.outsourced + value.abandoned == pytest.approx(1)


def test_the_stationary_law_by_iteration_where_elimination_is_too_dear(monkeypatch):
    direct = regret_map("base2-des", "bs").occupancy
    monkeypatch.setattr(_elimination, "_MAX_WORK", 0)
    assert regret_map("base2-des", "bs").occupancy == pytest.approx(direct, abs=1e-11)
