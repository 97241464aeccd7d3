"""What the departures between arrivals say about the servers, the deadline and the rates.

With time counted in arrivals, a node that holds n jobs loses one before the next arrival with the
probability D(n) / (1 + D(n)), where D is its death rate. That job is refunded with the probability
L(n) / D(n), where L is its loss rate. A step without a refund shows that all who left were served,
and any other that one was not.
"""

import numpy as np
from scipy.sparse import csr_array

from cloudroute_env.support import Floats, Ints

from .certainty_equivalence import event_rates

_PRIOR_REFUNDS = 5  # The weight of the guess that a regime changes only the pace of the arrivals.
_TINY = 1e-9
_DIGITS = 6  # Of a log-likelihood, so that a tie is one on every processor.


class Departures:
    """For each regime, node and count: the jobs that `left` from it, and the arrivals that saw it.

    Each step has the counts just after its job was `routed`, and those that the next one `found`.
    Its `refunds` are counted in jobs.
    """

    def __init__(
        self, routed: Ints, found: Ints, regimes: Ints, refunds: Floats, shape: tuple[int, int, int]
    ) -> None:
        size, left = int(np.prod(shape)), (routed - found).ravel()
        cells = np.ravel_multi_index((regimes[:, None], np.arange(shape[1]), found), shape).ravel()
        which = np.arange(len(left)).repeat(left)
        places = cells[which] + np.arange(1, len(which) + 1) - (left.cumsum() - left)[which]
        leaving = csr_array((np.ones(len(which)), (which // shape[1], places)), (len(found), size))
        self.left = leaving.sum(axis=0).reshape(shape)
        self._found = np.bincount(cells, minlength=size).reshape(shape)
        self._refunded, self._refunds = leaving[np.flatnonzero(refunds)], refunds[refunds > 0]
        self._suspects = self._refunded.T  # For each cell, the steps whose refund it may explain.
        self._served = self.left.ravel() - self._refunded.sum(axis=0)
        self._abandoned = np.bincount(regimes, refunds, shape[0])

    def _occupied(self, servers: Ints, deadline: str) -> tuple[Ints, Ints]:
        """At each node and count, the jobs in service and those at risk."""
        counts = np.arange(self.left.shape[2])
        busy = np.minimum(counts, servers[:, None])
        return busy, counts - busy * (deadline == "dbs")

    def _outflows(
        self, servers: Ints, deadline: str, thetas: Floats, rates: Floats
    ) -> tuple[Floats, Floats]:
        """L and D of each cell."""
        busy, exposed = self._occupied(servers, deadline)
        loss = thetas[:, None, None] * exposed
        return loss, loss + rates[:, :, None] * busy + _TINY

    def rates(self, servers: Ints, deadline: str) -> tuple[Floats, Floats]:
        """θ and the service rates of each regime, with time counted in its own arrivals.

        A first estimate expects each node's share of the refunds from its time at risk. One step of
        expectation-maximisation then shares each refund among the jobs that left in its step.
        """
        busy, exposed = ((self._found * x).sum(axis=2) for x in self._occupied(servers, deadline))
        left, at_risk = self.left.sum(axis=2), exposed.sum(axis=1)
        pooled = left.sum(axis=0), busy.sum(axis=0), exposed.sum(axis=0)
        theta, usual = event_rates(*pooled, self._abandoned.sum(), servers.sum())
        gaps = (left.sum(axis=1) + 1) / (busy @ usual + theta * at_risk + 1)
        thetas = (self._abandoned + _PRIOR_REFUNDS) / (at_risk + _PRIOR_REFUNDS / (theta * gaps))

        def given(lost: Floats) -> Floats:
            return (np.maximum(left - lost, 0) + 1) / (busy + 1 / np.outer(gaps, usual))

        loss, death = self._outflows(servers, deadline, thetas, given(thetas[:, None] * exposed))
        risks = (loss / death).ravel()
        shared = risks * (self._suspects @ (self._refunds / (self._refunded @ risks + _TINY)))
        return thetas, given(shared.reshape(death.shape).sum(axis=2))

    def _log_posterior(self, servers: Ints, deadline: str, parsimony: float) -> float:
        loss, death = self._outflows(servers, deadline, *self.rates(servers, deadline))
        served = np.log1p(-loss / death).ravel()
        moves = self.left * np.log(death) - (self.left + self._found) * np.log1p(death)
        refunds = np.log(_TINY - np.expm1(self._refunded @ served))
        prior = -parsimony * np.log(servers).sum()
        return round(moves.sum() + self._served @ served + refunds.sum() + prior, _DIGITS)

    def likeliest(self, capacities: Ints, parsimony: float) -> tuple[Ints, str]:
        """The servers and the deadline, if m servers have prior odds of m^−`parsimony`."""
        is_met = (self._found + self.left).any(axis=0)
        most = np.minimum((is_met * np.arange(is_met.shape[1])).max(axis=1) + 1, capacities)

        def ascend(deadline: str) -> tuple[Ints, str]:
            servers = np.ones(len(most), int)
            for k in 2 * [*range(len(most))]:
                tries = np.tile(servers, (most[k], 1))
                tries[:, k] = np.arange(1, most[k] + 1)
                servers = max(tries, key=lambda x: self._log_posterior(x, deadline, parsimony))
            return servers, deadline

        fits = map(ascend, ("dbs", "des"))
        return max(fits, key=lambda fit: self._log_posterior(fit[0], fit[1], parsimony))

    def may_have_more(self, servers: Ints, deadline: str, slack: float) -> Ints:
        """1 for each node at which one more server lowers the log-likelihood by `slack` at most."""
        least = self._log_posterior(servers, deadline, 0) - slack
        tries = servers + np.eye(len(servers), dtype=int)
        return np.array([self._log_posterior(each, deadline, 0) >= least for each in tries], int)
