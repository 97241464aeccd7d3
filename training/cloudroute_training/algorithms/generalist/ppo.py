"""PPO on the generalist's network in `CloudRouteTasks-v0`, with no help from the oracle.

The critic is a second such network, and learns by differential TD(λ). It gives the cost of one more
job at each place, and at each total number of jobs. The value of the job counts just after routing
is minus the sum of those costs below them, plus a constant for the regime. An action's advantage is
its value by the critic, less the policy's mean of that, plus the error against the λ-return.

The returns have the control variate of `envs/control_variates.py` for the departures. Here their
means come from the problem's parameters, as no one problem gets enough steps to learn them.

J. Schulman et al. (2017), Proximal policy optimization algorithms, arXiv:1707.06347.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from cloudroute_baselines.policies.generalist.policy import Network
from cloudroute_env.support import checks, one_thread, task

from .batches import action_costs, as_arrays, embedded, first_weights
from .muon import Muon
from .rollouts import ROWS, STEPS, TaskCollector, TaskRollout

_BATCHES = 16  # That a rollout is cut into.
_TEMPERATURES = 0.03, 0.004  # Each is also the weight of the entropy.
_CLIP, _LAMBDA = 0.2, 0.9
_SCALES = 0.1, 3.0  # Of the critic's cost of a total, and of its constant.
_WIDEST_ERRORS = 0.3  # A row's errors are scaled down to this root mean square.


def _critique(
    collector: TaskCollector, critic: dict[str, Tensor], batch: TaskRollout
) -> tuple[Tensor, Tensor, Tensor]:
    """The value after each step, its error against the λ-return, and each node's cost for a job.

    The value does not depend on the class of a job that has been routed, so the first one serves.
    """
    features, renumber = collector.joint.whole(batch.problems[:, 0])
    tables = embedded(critic, features._replace(costs=0 * features.costs))
    of_place, of_total = tables.costs * (features.shares > 0), _SCALES[0] * tables.totals[:, 0]
    routed = batch.jobs + np.eye(batch.jobs.shape[2] + 1, dtype=int)[batch.actions.numpy(), 1:]
    rows = [collector.rows(*batch[:2], 0, jobs) for jobs in (0 * routed, batch.jobs, routed)]
    empty, before, after = (renumber(*each) for each in rows)
    by_place, by_total = (pad(each.cumsum(dim=0), (1, 0)) for each in (of_place, of_total))
    held, lowest = (by_place[places].sum(dim=2) + by_total[n] for places, n in (after, empty))
    values = _SCALES[1] * tables.totals[empty[1], 1] + lowest - held
    with torch.no_grad():
        slopes = of_place[after[0] - 1] + of_total[after[1] - 1, None]
        surprises = (routed - collector.departures[rows[2][0]])[:, :-1] - batch.jobs[:, 1:]
        errors = batch.rewards[:, 1:] + values.diff(dim=1)
        errors -= (slopes[:, :-1] * torch.from_numpy(surprises)).sum(dim=2)
        lags = torch.arange(STEPS - 1)[:, None] - torch.arange(STEPS - 1)
        errors = (errors - errors.mean(dim=1, keepdim=True)) @ (_LAMBDA**lags).tril()
        errors /= (errors.square().mean(dim=1, keepdim=True).sqrt() / _WIDEST_ERRORS).clamp(min=1)
        return values, pad(errors, (0, 1)), of_place[before[0]] + of_total[before[1], None]


def _loss(
    collector: TaskCollector,
    actor: dict[str, Tensor],
    critic: dict[str, Tensor],
    batch: TaskRollout,
    temperature: float,
) -> Tensor:
    values, errors, harms = _critique(collector, critic, batch)
    # Only differences count, and the common level of the values would drift if it were pushed.
    critic_loss = -(errors * (values - values.mean(dim=1, keepdim=True))).mean()
    places, totals = collector.rows(*batch[:4])
    features, *rows = collector.joint.subset(places.reshape(totals.size, -1), totals.ravel())
    logs = (action_costs(embedded(actor, features), *rows) / -temperature).log_softmax(dim=0)
    costs = pad((features.costs[rows[0]].clamp(max=5) + harms.flatten(0, 1)).T, (0, 0, 1, 0))
    actions, chances = batch.actions.view(1, -1), logs.exp()
    advantages = (chances.detach() * costs).sum(dim=0) - costs.gather(0, actions) + errors.ravel()
    ratios = (logs.gather(0, actions) - batch.logs.ravel()).exp()
    gains = torch.minimum(ratios * advantages, ratios.clamp(1 - _CLIP, 1 + _CLIP) * advantages)
    return critic_loss - (gains - temperature * (chances * logs).sum(dim=0)).mean()


def ppo_on_tasks(
    instances: Sequence[str],
    seed: int,
    steps: int = 20_000_000,
    draws: int = 250,
    learning_rate: float = 2e-3,
) -> Network:
    rollouts = -(-checks.whole("steps", steps, 1) // (ROWS * STEPS))
    collector, rng = TaskCollector(instances, draws, seed), np.random.default_rng(seed)
    actor, critic = map(first_weights, (seed, ~seed))
    optimizer = Muon([*actor.values(), *(critic[name] for name in critic if name != "query")])
    with one_thread(), task(f"training ppo for {steps:,} steps") as progress:
        for done, temperature in enumerate(np.geomspace(*_TEMPERATURES, rollouts).tolist()):
            progress(done, rollouts)
            rollout = collector.roll_out(actor, temperature)
            nodes = collector.nodes[rollout.problems[:, 0]]
            alike = np.argsort((nodes > 3) + rng.random(ROWS))  # So that little is padding.
            for rows in rng.permutation(alike.reshape(_BATCHES, -1)):
                batch = TaskRollout._make(each[rows] for each in rollout)
                batch = batch._replace(jobs=batch.jobs[..., : nodes[rows].max()])
                loss = _loss(collector, actor, critic, batch, temperature)
                optimizer.descend(loss, learning_rate * (1 - done / rollouts))
    return Network(as_arrays(actor), "ppo")
