"""Right answers to the 18 exact tasks by unusual routes, half of them in single precision."""

from fractions import Fraction
from functools import cache, reduce
from itertools import accumulate, pairwise, product

import numpy as np
from scipy import linalg, optimize, signal, sparse, special

F = np.float32


def rates(system, k):
    """Plain lists: add up what each job in the line contributes."""
    node, theta = system["nodes"][k], system["abandonment_rate"]
    served = [place < node["servers"] for place in range(node["capacity"])]
    risk = [0 if busy and system["deadline"] == "dbs" else theta for busy in served]
    leave = [q + busy * node["service_rate"] for q, busy in zip(risk, served, strict=False)]
    return [[0, *accumulate(risk)], [0, *accumulate(leave)]]


def rewards(system):
    """float32: the chance of surviving each move up the line."""
    away, kept = 1 - system["outsourcing_cost"], []
    for k in (0, 1):
        L, D = F(rates(system, k))
        survives, m = 1 - np.diff(L) / D[1:], system["nodes"][k]["servers"]
        survives[1:m] = 1  # A job that is in service moves up no further.
        kept.append([*np.cumprod(survives), away])
    return F([(away, *pair) for pair in product(*kept)]).T


def transitions(system):
    """float32: Kronecker sums of sparse generators."""
    rate, deaths = system["arrival_rate"], [F(rates(system, k)[1]) for k in (0, 1)]
    clock, layers = F(rate + sum(D[-1] for D in deaths)), []

    def generator(D, fed):
        moves = sparse.diags([D[1:], np.full(len(D) - 1, rate * fed, F)], [-1, 1])
        return moves - sparse.diags(np.ravel(moves.sum(axis=1)))

    for a in range(3):
        Q = sparse.kronsum(generator(deaths[1], a == 2), generator(deaths[0], a == 1))
        layers.append(np.eye(Q.shape[0], dtype=F) + Q.toarray() / clock)
    return F(layers)


def evaluate(P, r, policy):
    """float32: the last left singular vector of P - I."""
    chain = F([P[a][x] for x, a in enumerate(policy)])
    p = linalg.svd(chain - np.eye(len(chain), dtype=F))[0][:, -1]
    p = p / p.sum()
    return p, p @ np.choose(policy, F(r))


def value_iteration(P, r, rounds):
    """float32: never subtract the constant until the end."""
    P, r = F(P), F(r)
    path = [np.zeros(r.shape[1], F)]
    for _ in range(rounds):
        path.append(np.maximum.reduce(r + np.einsum("axy,y", P, path[-1])))
    steps = np.sort(np.diff(path, axis=0))
    return path[-1] - path[-1][0], steps[:, 0], steps[:, -1]


def contraction(P, r, discount, rounds):
    """Plain lists of the entries that are not zero."""
    rows = [[[(y, float(q)) for y, q in enumerate(row) if q] for row in layer] for layer in P]
    V, changes = [0.0] * len(r[0]), []
    for _ in range(rounds):
        ahead = [[discount * sum(q * V[y] for y, q in row) for row in layer] for layer in rows]
        new = [
            max(float(R[x]) + A[x] for R, A in zip(r, ahead, strict=False)) for x in range(len(V))
        ]
        changes.append(max(abs(u - v) for u, v in zip(new, V, strict=False)))
        V = new
    return V, changes, changes[-1] / (1 - discount) - changes[-1]


def policy_iteration(P, r):
    """float32: one switch at a time, as in the simplex method, by the fundamental matrix."""
    P, r = F(P), F(r)
    x, policy = np.arange(r.shape[1]), r.argmax(axis=0)
    for _ in range(50 * len(x)):
        chain = P[policy, x]
        u = linalg.solve(np.eye(len(x), dtype=F) - chain + F(1 / len(x)), r[policy, x])
        Q = r + P @ (u - u[0])
        better = Q - Q[policy, x]
        a, worst = np.unravel_index(better.argmax(), better.shape)
        if better[a, worst] < 1e-6:
            break
        policy[worst] = a
    return u.mean(), u - u[0]


def linear_program(P, r):
    """The dual program, sparse. The shares are its multipliers."""
    n = len(r[0])
    blocks = [[-np.ones((n, 1)), sparse.csr_matrix(layer - np.eye(n))] for layer in P]
    free = [(None, None), (0, 0)] + [(None, None)] * (n - 1)
    best = optimize.linprog([1] + [0] * n, sparse.bmat(blocks), -np.ravel(r), bounds=free)
    return best.fun, -best.ineqlin.marginals.reshape(-1, n).sum(axis=0)


def one_node(L, D, rate, n):
    """An eigenvector of the generator. What is taken must leave."""
    Q = np.diag(np.full(n, float(rate)), 1) + np.diag(D[1 : n + 1], -1)
    values, vectors = np.linalg.eig(Q.T - np.diag(Q.sum(axis=1)))
    p = vectors[:, np.abs(values).argmin()].real
    p = p / p.sum()
    return p, p @ L[: n + 1], p @ D[: n + 1]


def improvement_index(L, D, rate, count):
    """float32: differences of the equations, as one tridiagonal system without the mean."""
    L, D = F(L), F(D)
    bands = F([np.full(len(D) - 1, -rate), rate + D[1:], -D[1:]])
    return linalg.solve_banded((1, 1), bands, np.diff(L))[:count]


def whittle_index(L, D, rate, count):
    """Exact fractions."""
    weight = total = Fraction(1)
    lost, left, points = 0, 0, [(0, 0)]
    for i in range(1, count + 1):
        loss, death = Fraction(float(L[i])), Fraction(float(D[i]))
        weight *= Fraction(float(rate)) / death
        total, lost, left = total + weight, lost + weight * loss, left + weight * death
        points.append((lost / total, left / total))
    return [float((b[0] - a[0]) / (b[1] - a[1])) for a, b in pairwise(points)]


def index_policy(first, second, cost):
    """Plain lists: the order of tuples breaks the ties."""
    pairs = product([*first, float("inf")], [*second, float("inf")])
    return [min((cost, 0), (u, 1), (v, 2))[1] for u, v in pairs]


def _returns(rewards, discount):
    return signal.lfilter(F([1]), F([1, -discount]), F(rewards)[..., ::-1])[..., ::-1]


def monte_carlo(states, rewards, count, discount):
    """float32: a linear filter, and a mask of first visits."""
    here = np.asarray(states)[..., None] == np.arange(count)
    first = F(here & (here.cumsum(axis=1) == 1))
    return np.tensordot(_returns(rewards, discount), first) / first.sum(axis=(0, 1)).clip(1)


def td_zero(states, rewards, count, discount, step):
    """float32: a product of affine maps, applied to (V, 1)."""
    unit = np.eye(count + 1, dtype=F)

    def update(v, job):
        x, y, reward = job
        row = F(reward) * unit[-1] + F(discount) * unit[y] - unit[x]
        return (unit + F(step) * np.outer(unit[x], row)) @ v

    return reduce(update, zip(states, states[1:], rewards, strict=False), unit[-1])[:-1]


def sarsa(states, actions, rewards, count, discount, step):
    """A sparse table, and interpolation towards the target."""
    pairs, Q = list(zip(states, actions, strict=False)), sparse.dok_matrix((count, 3))
    for now, then, reward in zip(pairs, pairs[1:], rewards, strict=False):
        Q[now] = np.interp(step, [0, 1], [Q[now], reward + discount * Q[then]])
    return Q.toarray()


def q_learning(states, actions, rewards, count, discount, step):
    """Plain lists: Q at the time t as a memoised recursion."""

    @cache
    def row(t, x):
        last = next((s for s in reversed(range(t)) if states[s] == x), None)
        return (0.0, 0.0, 0.0) if last is None else after[last]

    after = []
    for t, reward in enumerate(rewards):
        target = float(reward) + discount * max(row(t, states[t + 1]))
        old = enumerate(row(t, states[t]))
        after.append([q + step * (target - q) if a == actions[t] else q for a, q in old])
    return [list(row(len(rewards), x)) for x in range(count)]


def log_gradient(weights, features, action):
    """Differentiation by a complex step."""
    weights, features = np.asarray(weights), np.asarray(features)
    top, gradient = (features @ weights).max(), np.zeros(weights.shape)
    for place in np.ndindex(weights.shape):
        moved = weights.astype(complex)
        moved[place] += 1e-20j
        z = features @ moved - top
        gradient[place] = (z[action] - np.log(np.exp(z).sum())).imag * 1e20
    return special.softmax(features @ weights), gradient


def reinforce(weights, features, actions, rewards, discount, step):
    """float32: the update is a covariance."""
    W, X, G = F(weights), F(features), _returns(rewards, discount)
    surprise = np.eye(W.shape[1], dtype=F)[actions] - special.softmax(X @ W, axis=1)
    scores = np.einsum("tf,ta->fat", X, surprise)
    return G, W + F(step) * ((scores * G).mean(axis=2) - scores.mean(axis=2) * G.mean())
