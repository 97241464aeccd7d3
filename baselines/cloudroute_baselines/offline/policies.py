"""The policies that produce logs, and those that are to be judged from them."""

from cloudroute_baselines.agent import Policy
from cloudroute_baselines.policies.catalogue import make_policy
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Floats, Ints, checks

# A policy, and the chance of a random action in its place.
BEHAVIOURS = {
    "random": ("random", 0.0),
    "medium": ("io", 0.3),
    "good": ("pi", 0.1),
    "expert": ("optimal", 0.02),
}
_OTHER_TARGETS = ("bs", "least-request", "io", "pi", "optimal")


class EpsilonGreedy(Policy):
    def __init__(self, name: str, usual: Policy, chance: float) -> None:
        super().__init__(name, usual.instance)
        self._usual, self._chance = usual, chance

    def action_probabilities(self, states: Ints) -> Floats:
        usual = self._usual.action_probabilities(states)
        return (1 - self._chance) * usual + self._chance / usual.shape[1]


def behaviour_policy(name: str, instance: Instance) -> Policy:
    name = checks.choice("behaviour", name, BEHAVIOURS)
    usual, chance = BEHAVIOURS[name]
    policy = make_policy(usual, instance)
    return EpsilonGreedy(name, policy, chance) if chance else policy


def target_policies(instance: InstanceLike) -> dict[str, Policy]:
    """Make nine policies, from poor to optimal, on which to try an off-policy estimator.

    They are the four behaviours of `write_datasets`, and "bs", "least-request", "io", "pi" and
    "optimal". A dataset's metadata has their exact values.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Examples:
        >>> from cloudroute_baselines import target_policies
        >>> target_policies("tiny")["good"].probabilities([0, 0]).round(3).tolist()
        [0.033, 0.033, 0.933]
    """
    instance = load_instance(instance)
    behaviours = {name: behaviour_policy(name, instance) for name in BEHAVIOURS}
    return behaviours | {name: make_policy(name, instance) for name in _OTHER_TARGETS}
