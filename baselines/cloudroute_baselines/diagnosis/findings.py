"""A diagnosis in words: the largest loss first, and what to try."""

from collections.abc import Iterator
from typing import NamedTuple

from .causes import COMMON_STATES, DISCOUNT, EXPLORATION, RARE_STATES
from .critic import CriticCheck
from .training import Training

NOTHING, COVERAGE = "nothing", "coverage"
TIME_LIMIT, TARGET_NETWORK, SHORT_HORIZON = "time_limit", "target_network", "short_horizon"
REWARD_TIMING, OVERESTIMATION = "reward_timing", "overestimation"
LABELS = {
    DISCOUNT: "the discount",
    EXPLORATION: "exploration that is left in the policy",
    COMMON_STATES: "wrong actions in states that it has often met",
    RARE_STATES: "wrong actions in states that it has rarely or never met",
}
_OFF = 1.3  # A critic's level is wrong if it is off by this factor.
_LIKE = 1.5  # It fits a prediction to within this factor.
_LEAST_REWARD_WEIGHT = 0.5
_LEAST_COVERAGE = 0.8
_MORE_STATES = (
    'Let training reach those states, with more steps, longer episodes or start="random".'
)


class Fault(NamedTuple):
    """A reason for wrong actions."""

    name: str
    clause: str
    advice: str


class Evidence(NamedTuple):
    """As in a `Diagnosis`."""

    gap_percent: float
    causes: dict[str, float]
    sampling_gap_percent: float | None
    coverage: float
    critic: CriticCheck | None


def percent(points: float) -> str:
    return f"{round(points, 3) + 0.0:.{2 if abs(points) >= 1 else 3}f}"


def _too_short(training: Training, horizon: float, is_q: bool) -> Fault:
    """Why values that should add up 1 / (1 − γ) rewards add up only `horizon`."""
    limit, updates = training.time_limit, training.target_updates
    whole = 1 / (1 - (gamma := training.criterion.discount))
    seen = f"its values add up the rewards of {max(horizon, 0):,.0f} jobs and not {whole:,.0f}"
    if updates is not None:
        reach = whole * (1 - gamma ** (updates + 1))  # Each update of the target adds one job.
        if reach / _LIKE - 1 < horizon < _LIKE * reach + 1 and _OFF * reach < whole:
            clause = f"{seen}, as its target network is stale after only {updates:,.0f} updates"
            return Fault(TARGET_NETWORK, clause, "Update the target network more often.")
    if limit is not None:
        # Whole returns lose most by the cut. Huber's loss in a DQN hides much of it, as outliers.
        least = whole * (1 - gamma * whole * (1 - gamma**limit) / limit)
        most = whole if is_q else 1 / (1 - gamma * (1 - 1 / limit))
        if least / _LIKE < horizon < _LIKE * most and _LIKE * least < whole:
            clause = f"{seen}, as if it did not bootstrap at its time limit of {limit:,} steps"
            advice = "A truncated episode has not ended, so add the value of its last observation."
            return Fault(TIME_LIMIT, clause, advice)
    suspects = {
        "it does not bootstrap at a time limit": limit,
        "its target network is stale": updates,
    }
    if training.steps is None and (unknown := [text for text, x in suspects.items() if x is None]):
        advice = "Give time_limit and target_updates to test that, or centred if its rewards were."
        return Fault(SHORT_HORIZON, f"{seen}, as happens if {' or '.join(unknown)}", advice)
    advice = (
        "Centre or normalise the rewards, so that it has no large constant to learn. If you have "
        "done so, give centred=True or a critic in the units of the environment."
    )
    return Fault(SHORT_HORIZON, f"{seen}, so its critic has not converged", advice)


def _critic_faults(training: Training, critic: CriticCheck | None) -> list[Fault]:
    """One that shows in the level of the values, or once that level is right."""
    if critic is None or critic.horizon is None:
        return []
    share = critic.horizon * (1 - training.criterion.discount)
    if share < 1 / _OFF:
        return [_too_short(training, critic.horizon, critic.overestimation is not None)]
    if share > _OFF:
        clause = f"its critic overestimates, with values that are {share:,.1f} times the exact ones"
        advice = "Check the scale of the rewards, and try double Q-learning or a lower step size."
        return [Fault(OVERESTIMATION, clause, advice)]
    if critic.reward_weight is not None and abs(critic.reward_weight) < _LEAST_REWARD_WEIGHT:
        clause = "it hardly heeds an action's own reward, as if the rewards were off by one step"
        advice = "Check that each reward is stored with the action that earned it."
        return [Fault(REWARD_TIMING, clause, advice)]
    return []


def _faults(training: Training, found: Evidence) -> list[Fault]:
    """A fault of the critic comes first, as it also keeps an agent away from the right states."""
    faults = _critic_faults(training, found.critic)
    is_known = training.visits is not None or bool(training.steps)
    is_explained = faults and faults[0].name in (TIME_LIMIT, TARGET_NETWORK, REWARD_TIMING)
    if is_known and found.coverage < _LEAST_COVERAGE and not is_explained:
        clause = (
            f"it has visited too few states, as {1 - found.coverage:.0%} of the best policy's jobs "
            "find one that it has rarely or never met"
        )
        faults.append(Fault(COVERAGE, clause, _MORE_STATES))
    return faults


def _advice(cause: str, training: Training, critic: CriticCheck | None) -> str:
    if cause == DISCOUNT:
        gamma, reward = training.criterion.discount, training.criterion.reward
        return (
            f"Even the best policy for the discount {gamma:.6g} and the {reward} reward loses that "
            f"much. Try {1 - (1 - gamma) / 10:.7g}, with centred rewards."
        )
    if cause == EXPLORATION:
        return "Lower ε or the entropy bonus towards the end, or take the likeliest action."
    if cause == RARE_STATES:
        return _MORE_STATES
    if critic and critic.gap_error > critic.action_gap / 2:
        return (
            f"Its critic errs by {critic.gap_error:.2g} in the gap between the two best actions, "
            f"which is {critic.action_gap:.2g}. Try more steps, or a step size that falls to 0."
        )
    return "Try more steps, a step size that falls to 0, or features that tell these states apart."


def _size(cause: str, loss: float, found: Evidence) -> str:
    gap = found.gap_percent
    if loss != found.causes[cause]:
        return f": sampling takes the gap from {percent(gap)}% to {percent(gap + loss)}%"
    relation = "of" if loss < 1.05 * gap else "that others offset to"
    return f", with {percent(loss)} points {relation} a gap of {percent(gap)}%"


def _explained(opening: str, faults: list[Fault]) -> tuple[str, str]:
    clauses, advice = ([each[part] for each in faults] for part in (1, 2))
    return faults[0].name, f"{opening} {'; and '.join(clauses)}. {' '.join(advice)}"


def findings(training: Training, found: Evidence, tolerance: float) -> Iterator[tuple[str, str]]:
    """Each finding's name and sentences, from the most important down."""
    gap, losses = found.gap_percent, dict(found.causes) if found.gap_percent > tolerance else {}
    # An actor is trained for the policy that it samples from, although it is scored without.
    if training.is_actor and (found.sampling_gap_percent or gap) - gap > tolerance:
        losses[EXPLORATION] = (found.sampling_gap_percent or gap) - gap
    if not losses:
        within = f"{percent(gap)}% from the optimum"
        if faults := _critic_faults(training, found.critic):
            yield _explained(f"Nothing is wrong with the policy, which is {within}, but", faults)
        else:
            yield NOTHING, f"Nothing is wrong: the agent is {within}."
        return
    ranked, faults = sorted(losses, key=losses.__getitem__, reverse=True), _faults(training, found)
    for cause in (each for each in ranked if losses[each] >= losses[ranked[0]] / 4):
        opening = f"{'The largest' if cause == ranked[0] else 'Another'} cause is {LABELS[cause]}"
        opening += _size(cause, losses[cause], found)
        # Without its own reward, nothing makes an actor settle on an action.
        is_unsettled = cause == EXPLORATION and [f.name for f in faults] == [REWARD_TIMING]
        if faults and (cause == COMMON_STATES or is_unsettled):
            yield _explained(f"{opening}, and", faults)
            faults = []
        else:
            yield cause, f"{opening}. {_advice(cause, training, found.critic)}"
            faults = [each for each in faults if (each.name, cause) != (COVERAGE, RARE_STATES)]
    if faults := [each for each in faults if each.name != COVERAGE]:
        yield _explained("Besides,", faults)
