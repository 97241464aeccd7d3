"""How often a policy's chain is in each state, by sweeps over the balance equations."""

from typing import NamedTuple

import numpy as np

from cloudroute_env.support import Array, Floats, Ints, kernel, task, vectorised

from .anderson import History
from .states.box import Box
from .value_iteration import expected_seconds

_ROUND = 4  # Sweeps between two extrapolations.
_WINDOW = 8
_ROOMY = 1_000_000  # With more states, fewer rounds are kept.
_STAYING = 0.01  # The rate of a move from each state to itself, so that none has no way out.


class _Moves(NamedTuple):
    """In the state s, the move m has the rate `rates[s, m]` and leads to `targets[s, m]`."""

    targets: Array
    rates: Floats
    leaving: Floats


def _moves(grid: Box, weights: Array) -> _Moves:
    joins, here = grid.join_rates(weights), np.arange(grid.size, dtype=np.uint32)
    shifts, rates = [], []
    for k, deaths in enumerate(grid.deaths):
        shifts += list(grid.shifts(k))
        rates += [joins[k], grid.spread(deaths, k)]
    regimes = np.arange(grid.regimes)
    for turn in regimes[1:]:
        following = (regimes + turn) % grid.regimes
        if (switching := grid.switching[regimes, following]).any():
            shifts.append(np.repeat((following - regimes) * grid.cells, grid.cells))
            rates.append(np.repeat(switching, grid.cells))
    rates = [rate * (shift != 0) for rate, shift in zip(rates, shifts, strict=True)]
    targets = np.stack([(here + shift).astype(np.uint32) for shift in shifts], axis=1)
    return _Moves(targets, np.stack(rates, axis=1), np.sum(rates, axis=0) + _STAYING)


@vectorised
def _imbalance(moves: _Moves, mass: Floats, out: Floats) -> None:
    """The rate at which each state gains mass."""
    out[:] = 0
    for s in range(mass.size):
        for m in range(moves.rates.shape[1]):
            out[moves.targets[s, m]] += mass[s] * moves.rates[s, m]
        out[s] -= mass[s] * (moves.leaving[s] - _STAYING)


@vectorised
def _balance(moves: _Moves, mass: Floats, imbalance: Floats, sweeps: int) -> None:
    """Balance one state after the other, up and down in turn, and keep `imbalance` up to date."""
    targets, rates, leaving = moves
    for sweep in range(sweeps):
        for place in range(mass.size):
            s = np.uint64(mass.size - 1 - place if sweep % 2 else place)
            change = imbalance[s] / leaving[s]
            mass[s] += change
            imbalance[s] = change * _STAYING
            for m in range(rates.shape[1]):
                imbalance[targets[s, m]] += change * rates[s, m]


def gauss_seidel(
    grid: Box, weights: Array, tolerance: float, limit: int, start: Floats | None
) -> Floats | None:
    """The shares of time in the long run, or None if `limit` sweeps do not settle them."""
    moves, mass, imbalance = _moves(grid, weights), np.zeros(grid.size), np.empty(grid.size)
    grid.by_regime(mass)[:, 0] = grid.time_shares
    mass = mass if start is None else start.copy()
    history = History(grid.size, _WINDOW if grid.size <= _ROOMY else 3)
    label = f"finding how often each of {grid.size:,} states occurs"
    with task(label, 2 * expected_seconds(grid)) as progress:
        for _ in range(limit // _ROUND):
            before = mass.copy()
            _imbalance(moves, mass, imbalance)
            _balance(moves, mass, imbalance, _ROUND)
            np.maximum(mass, 0, out=mass)
            by_regime = grid.by_regime(mass)  # The regimes' own shares are known.
            by_regime *= (grid.time_shares / by_regime.sum(axis=1))[:, None]
            change = mass - before
            if (moved := np.abs(change).sum()) < tolerance * _ROUND:
                return mass
            progress(max(int(1000 * np.log(moved) / np.log(tolerance)), 0), 1000)
            history.jump(mass, change, np.zeros(1))
    return None


@kernel
def _walk(moves: _Moves, starts: Ints, length: float, draws: Floats, times: Floats) -> None:
    """Add the mean time of each stay, in an episode of this `length` from each of the `starts`."""
    turn = 0
    for s in starts:
        left = length
        while left > 0:
            times[s] += min(1 / moves.leaving[s], left)
            left -= 1 / moves.leaving[s]
            rest, turn = draws[turn % len(draws)] * moves.leaving[s], turn + 1
            for m, rate in enumerate(moves.rates[s]):
                rest -= rate
                if rest < 0:
                    s = moves.targets[s, m]
                    break


def from_empty(grid: Box, weights: Array, length: int, jobs: int) -> Floats:
    """The shares of time in a sample of so many `jobs`, in episodes of this `length`."""
    rng, times, length = np.random.default_rng(0), np.zeros(grid.size), min(length, jobs)
    starts = grid.cells * rng.choice(grid.regimes, -(-jobs // length), p=grid.time_shares)
    _walk(_moves(grid, weights), starts, length, rng.random(3 * jobs), times)
    return times / times.sum()
