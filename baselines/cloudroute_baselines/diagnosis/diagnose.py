"""`diagnose`, which puts the causes, the critic and the findings together."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import AgentLike, Policy, agent_name
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, Refitted, adapt
from cloudroute_baselines.evaluation.adapter.calls import sampling_call
from cloudroute_baselines.evaluation.adapter.wrappers import is_model
from cloudroute_baselines.evaluation.exact import gap_percent, reachable_chain, tabulate
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.states import require_small, state_strides
from cloudroute_env.support import Floats, Ints, checks

from .causes import best_policy, split_gap
from .critic import check_critic
from .findings import Evidence, findings
from .result import Diagnosis
from .training import Critic, Training, count_visits, read_training
from .visits import RARE, USUAL_STEPS, behaviour_of, visits_of

SOUND_GAP = 0.1


class TabulatedPolicy(Policy):
    """Looks the action probabilities up in `table`, which is (actions, states)."""

    def __init__(self, name: str, instance: Instance, table: Floats) -> None:
        super().__init__(name, instance)
        self.table = table

    def action_probabilities(self, states: Ints) -> Floats:
        return self.table[:, states @ state_strides(self.instance)].T


def _frozen(adapter: AgentAdapter, whole: StateGrid) -> tuple[Policy, PolicyChain]:
    """The agent's present policy, and its chain."""
    if isinstance(adapter.rule, IndexPolicy) and not adapter.is_lumped:
        return adapter.rule, reachable_chain(adapter)
    table = tabulate(whole, adapter)
    name = agent_name(adapter.agent).replace("<lambda>", "your agent")
    policy = TabulatedPolicy(name, adapter.instance, table)
    return policy, reachable_chain(adapt(adapter.instance, policy), table)


def _sampling(adapter: AgentAdapter) -> AgentAdapter | None:
    """A model that is scored by its best action, as it acts in training."""
    if isinstance(agent := adapter.agent, Refitted):
        inner = _sampling(agent.adapter)
        return inner and replace(adapter, agent=Refitted(inner, adapter.instance))
    if not (is_model(agent) and adapter.deterministic):
        return None
    return replace(adapter, deterministic=False) if sampling_call(agent) else None


def _with_notes(instance: Instance, training: Training) -> Training:
    """Say what is taken for granted, and leave out a critic that has no exact values."""
    notes = list(training.notes)
    if training.discount is None:
        notes.append("The agent is taken to have no discount; give discount if it has one.")
    elif not training.reward:
        notes.append("The model does not say its reward, so it is taken as the expected one.")
    training = replace(training, reward=training.reward or "expected")
    if training.critic and training.criterion.realized and np.ptp(context_arrays(instance).prices):
        notes.append(
            "The critic is left out, as realized rewards with unequal prices depend on more than "
            "the observation."
        )
        training = replace(training, critic=None)
    notes.append(f"A state counts as rare if training met it fewer than {RARE} times.")
    if training.visits is None:
        steps = USUAL_STEPS if training.steps is None else training.steps
        notes.append(f"The visits are an estimate, for {steps:,} steps of its present policy.")
    return replace(training, notes=tuple(notes))


def diagnose_adapted(
    adapter: AgentAdapter, tolerance: float = SOUND_GAP, **known: Any
) -> Diagnosis:
    """What is `known` of the training takes the place of what a model says."""
    instance, whole = adapter.require_exact().instance, StateGrid(adapter.instance)
    training = read_training(adapter)
    training = replace(training, notes=() if "critic" in known else training.notes, **known)
    training = _with_notes(instance, training)
    criterion, (policy, chain) = training.criterion, _frozen(adapter, whole)
    frozen, sampling = adapt(instance, policy), _sampling(adapter)
    behaviour = behaviour_of(sampling or frozen, whole, chain.grid)
    visits = visits_of(whole, behaviour, training)
    met = visits >= RARE
    gap, causes = split_gap(frozen, chain, criterion, whole.cut(met, chain.grid))
    sampling_gap = None
    if sampling:
        profit = behaviour.chain.profit_at(behaviour.times)
        sampling_gap = gap_percent(instance, optimal_profit(instance), profit)
    critic = check_critic(frozen, chain, behaviour, training, met) if training.critic else None
    best = best_policy(instance, criterion)
    coverage = float(best.occupancy @ whole.cut(met, best.grid))
    found = Evidence(gap, causes, sampling_gap, coverage, critic)
    return Diagnosis(
        instance=instance,
        findings=dict(findings(training, found, tolerance)),
        **found._asdict(),
        discount=None if criterion.discount == 1 else criterion.discount,
        reward=criterion.reward,
        notes=list(training.notes),
        _policy=policy,
        _visits=visits,
    )


def diagnose(
    instance: InstanceLike,
    agent: AgentLike,
    *,
    discount: float | None = None,
    reward: str | None = None,
    critic: Critic | None = None,
    centred: bool | None = None,
    visits: ArrayLike | None = None,
    time_limit: int | None = None,
    target_updates: int | None = None,
    deterministic: bool = True,
    tolerance: float = SOUND_GAP,
) -> Diagnosis:
    """Split an agent's gap into its causes, and hold its critic against the exact values.

    A Stable-Baselines3 model tells the arguments from `discount` to `target_updates` itself. Any
    that you give take their place. docs/diagnosis.md explains the causes.

    Args:
        instance: A name, a file, a dict or an `Instance`, with up to 5 million states.
        agent: As in `evaluate`.
        discount: The discount per job with which it learned; or None for the average reward.
        reward: The one that it learned from: "expected", which is the default, or "realized".
        critic: A function or a module from a batch of raw observations to state values, or to
            action values of shape (batch, n + 1), in the units of the environment's rewards.
        centred: Whether the mean reward was subtracted, so that the values have no fixed level.
        visits: The observations of training, or how often it met each state of `FiniteMDP.states`.
        time_limit: The number of steps after which an episode of training was truncated.
        target_updates: How often a target network was updated in all.
        deterministic: As in `evaluate`.
        tolerance: The gap in percent up to which nothing counts as wrong.

    Returns:
        A `Diagnosis`.

    Raises:
        TooLargeError: If the instance has over 5 million states, with replicas told apart.
        ValueError: If the job counts alone do not decide what the agent does, as when it has
            memory or acts on stale counts.

    Examples:
        >>> from cloudroute_baselines import diagnose, solve
        >>> found = diagnose("tiny", solve("tiny", discount=0.9).policy, discount=0.9)
        >>> list(found.findings), round(found.causes["discount"], 2)
        (['discount'], 0.65)
    """
    instance, tolerance = load_instance(instance), checks.number("tolerance", tolerance, 0)
    require_small(instance, what="diagnose", instead="evaluate, estimate_gap or simulate")
    if not (critic is None or callable(critic)):
        raise ValueError(f"critic must be a function of observations, not {type(critic).__name__}")
    given = {
        "discount": discount,
        "reward": reward,
        "critic": critic,
        "centred": centred,
        "visits": None if visits is None else count_visits(instance, visits),
        "time_limit": time_limit
        if time_limit is None
        else checks.whole("time_limit", time_limit, 1),
        "target_updates": target_updates and checks.whole("target_updates", target_updates),
    }
    known = {name: value for name, value in given.items() if value is not None}
    return diagnose_adapted(adapt(instance, agent, deterministic), tolerance, **known)
