"""Learners that estimate the rates, and then act as if the estimates were true.

Time is counted in mean gaps between arrivals, so that λ is 1. The gaps are exponential, and so the
count that the next job finds is an unbiased sample of the time integral of that count over the
gap. A rate is then the number of its events over the sum of those samples.

Each regime has its own gaps and service rates, which are found from the steps that stay in it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from cloudroute_baselines.agent import Policy, draw_actions
from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.evaluation.method import EXACT, method_for
from cloudroute_baselines.oracle.policy_evaluation import TOLERANCE
from cloudroute_baselines.policies.catalogue import index_policies, make_policy
from cloudroute_env.envs.setting import Setting
from cloudroute_env.envs.vector import AutoresetEnv
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.support import Array, Floats, Info
from cloudroute_training.envs.budgeted_env import BudgetedEnv, KnownTerms

# Few systems fill sooner, and show what queues cost. More of them are quicker to step.
_FIRST_COPIES, _COPIES, _FIRST_STEPS = 2, 32, 2048
_GUESSED_PATIENCE = 20  # In service times. Hoping for much makes the learner try its queues.
_GUESSED_STAY = 20  # The jobs that arrive in a regime before it changes.


def event_rates(
    left: Floats, busy: Floats, exposed: Floats, abandoned: float, servers: int
) -> tuple[float, Floats]:
    """θ and the service rates, from the jobs that left and the times in service and at risk."""
    theta = (abandoned + 1) / (exposed.sum() + _GUESSED_PATIENCE * servers)
    return theta, (np.maximum(left - theta * exposed, 0) + 1) / (busy + servers)


class Experience(NamedTuple):
    """A row for each step. The `infos` are those that came with `after`."""

    before: Array
    actions: Array
    rewards: Floats
    after: Array
    infos: Info


class Estimate(Protocol):
    def add(self, steps: Experience) -> None: ...
    def instance(self) -> Instance: ...


class RateEstimate:
    """Each rate starts from one imagined event, in a system of equal servers at load 1."""

    def __init__(self, terms: KnownTerms) -> None:
        self._terms, self.steps, regimes = terms, 0, len(terms.get("regimes", ())) or 1
        self._servers = np.array([node["servers"] for node in terms["nodes"]])
        self._protected = self._servers * (terms["deadline"] == "dbs")
        self._left, self._busy, self._exposed = np.zeros((3, regimes, len(self._servers)))
        self._moves, self._elapsed = np.zeros((regimes, regimes)), np.zeros(regimes)
        self._abandoned = 0.0

    def _regimes(self, observations: Array) -> Array:
        count = len(self._moves)
        return observations[:, -count:] if count > 1 else np.ones((len(observations), 1))

    def add(self, steps: Experience) -> None:
        before, actions, _, after, infos = steps
        count, then, now = len(self._servers), self._regimes(before), self._regimes(after)
        stays = (then * now).T.astype(float)
        found, joined = after[:, :count], actions * ~infos["outsourced"]
        self._left += stays @ (
            before[:, :count] + (joined[:, None] == np.arange(1, count + 1)) - found
        )
        self._busy += stays @ np.minimum(found, self._servers)
        self._exposed += stays @ np.maximum(found - self._protected, 0)
        self._abandoned += (stays @ infos["abandoned"]).sum()
        self._elapsed += stays @ infos["elapsed"]
        self._moves += then.T @ now
        self.steps += len(actions)

    def _paces(self) -> Floats:
        """In each regime, the rate at which a job comes or the regime ends. Their mean is 1."""
        stays = self._moves.diagonal()
        paces = (stays + 1) / (self._elapsed + (self._elapsed.sum() / (stays.sum() + 1) or 1))
        return paces / paces.mean()

    def instance(self) -> Instance:
        service, paces = self._servers.sum(), self._paces()
        busy, exposed = self._busy / paces[:, None], self._exposed / paces[:, None]
        theta, rates = event_rates(self._left, busy, exposed, self._abandoned, service)
        return estimated_instance(self._terms, theta, rates, paces, self._moves)


def estimated_instance(
    terms: KnownTerms, theta: float, rates: Floats, paces: Floats, moves: Array
) -> Instance:
    """Each regime has service `rates`, one of the `paces`, and a row that counts its `moves`."""
    told = zip(terms["nodes"], rates[0].tolist(), strict=True)
    nodes = [node | {"service_rate": rate} for node, rate in told]
    fields = terms | {"arrival_rate": 1, "abandonment_rate": theta, "nodes": nodes}
    if len(paces) == 1:
        return load_instance(fields)
    odds = moves + np.where(np.eye(len(paces)), _GUESSED_STAY, 1 / (len(paces) - 1))
    flows = paces[:, None] * odds / odds.sum(axis=1, keepdims=True)
    regimes = [_regime(terms, z, flows[z], rates[z] / rates[0]) for z in range(len(paces))]
    found = load_instance(fields | {"regimes": regimes})
    return replace(found, arrival_rate=context_arrays(found).time_shares @ flows.diagonal())


def _regime(terms: KnownTerms, z: int, flows: Floats, speeds: Floats) -> dict[str, Any]:
    """`flows` has the rate of going to each other regime, and that of a job in the place z."""
    told = terms["regimes"]
    changes = {each["name"]: flow for each, flow in zip(told, flows, strict=True)}
    arrivals = changes.pop(told[z]["name"])
    duration = 1 / sum(changes.values())
    return told[z] | {"duration": duration, "next": changes, "arrivals": arrivals, "speeds": speeds}


class ExpectedRewards:
    """The `expected` reward under an estimate, which is renewed whenever its steps have doubled."""

    def __init__(self, estimate: RateEstimate, copies: int) -> None:
        self._estimate, self._paused = estimate, np.zeros(copies, bool)
        self._renew()

    def _renew(self) -> None:
        self._model = Setting(self._estimate.instance()).batch(len(self._paused), "expected")
        self._due = 2 * self._estimate.steps

    def __call__(self, steps: Experience) -> Floats:
        self._estimate.add(steps)
        if self._estimate.steps >= self._due:
            self._renew()
        self._model.jobs[:] = steps.before
        return self._model.advance(steps.actions, self._paused)[1]


def optimal_policy(instance: Instance) -> Policy:
    return make_policy("optimal", instance)


def _follow(
    policy: Policy, envs: AutoresetEnv, rounds: int, rng: np.random.Generator
) -> Experience:
    seen, rows = envs.reset()[0], []
    for _ in range(rounds):
        chances = policy.action_probabilities(seen.astype(np.int64))
        before, actions = seen, draw_actions(chances, rng.random(len(seen)))
        seen, rewards, _, _, infos = envs.step(actions)
        rows.append((before, actions, rewards, seen, *infos.values()))
    before, actions, rewards, after, *told = map(np.concatenate, zip(*rows, strict=True))
    return Experience(before, actions, rewards, after, dict(zip(infos, told, strict=True)))


def estimate_while_acting(
    estimate: Estimate,
    choose: Callable[[Instance], Policy],
    env: BudgetedEnv,
    seed: int,
    steps: int,
    growth: float = 2,
) -> Policy:
    """Take up to so many steps, with a new policy whenever their number has grown by a factor."""
    rng, done, policy = np.random.default_rng(seed), 0, choose(estimate.instance())
    for copies, goal in ((_FIRST_COPIES, min(steps, _FIRST_STEPS)), (_COPIES, steps)):
        if goal - done < copies:
            continue
        envs = env.vector(copies, max_episode_steps=None)
        while rounds := min(int((growth - 1) * done) // copies or 1, (goal - done) // copies):
            estimate.add(_follow(policy, envs, rounds, rng))
            policy, done = choose(estimate.instance()), done + rounds * copies
    return policy


def estimate_an_index(env: BudgetedEnv, seed: int) -> Policy:
    estimate = RateEstimate(env.terms)
    return estimate_while_acting(estimate, best_index_policy, env, seed, env.steps_left)


def estimate_and_solve(env: BudgetedEnv, seed: int) -> Policy:
    return estimate_while_acting(RateEstimate(env.terms), optimal_policy, env, seed, env.steps_left)


def solve_from_log(dataset: Any, seed: int) -> Policy:
    estimate = RateEstimate(dataset.storage.metadata["terms"])
    for episode in dataset.iterate_episodes():
        infos = {key: values[1:] for key, values in episode.infos.items()}
        seen = episode.observations
        estimate.add(Experience(seen[:-1], episode.actions, episode.rewards, seen[1:], infos))
    return optimal_policy(estimate.instance())


def best_index_policy(instance: Instance) -> Policy:
    if method_for(Setting(instance)).name != EXACT:  # The last is the one for fleets.
        return make_policy(index_policies(instance)[-1], instance)
    policies = [make_policy(name, instance) for name in index_policies(instance)]
    profits = np.array([exact_profit(instance, policy) for policy in policies])
    # Of those that the solver cannot tell apart, the first is taken on every processor.
    return policies[np.argmax(profits >= profits.max() - TOLERANCE * context_arrays(instance).unit)]
