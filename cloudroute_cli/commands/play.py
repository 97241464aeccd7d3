"""`cloudroute play`"""

import sys
from collections.abc import Iterator
from contextlib import closing, redirect_stdout
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from cloudroute_baselines.evaluation.regret import RegretTable, regret_table
from cloudroute_baselines.policies.catalogue import index_policies, make_policy
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, print_table, say
from cloudroute_env.envs.cloudroute import CloudRouteEnv
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, listed_nodes
from cloudroute_env.model.labels import context_names, group_name, node_name
from cloudroute_env.support import Array

_RIVALS = 3  # The first so many index policies.
_NOTHING = 1e-7  # A cost this small is the oracle's rounding.


def play(
    source: Annotated[str, Argument(metavar="INSTANCE", help="A name or a file.")] = "tiny",
    jobs: Annotated[int, Option(min=1, help="How many jobs to route.")] = 30,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Route jobs by keyboard, and see what each choice costs."""
    instance = load_instance(source)
    table = regret_table(instance)
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        states, actions = _game(instance, table, jobs, seed)
    regrets = np.array([_regrets(instance, table, state) for state in states])
    totals = {"you": float(sum(row[action] for row, action in zip(regrets, actions, strict=True)))}
    for name in index_policies(instance)[:_RIVALS]:
        policy = make_policy(name, instance)
        totals[name] = float((policy.probabilities(states) * regrets).sum()) if states else 0.0
    if as_json:
        print_json({"instance": instance.name, "jobs": len(states), "regret": totals})
    elif not states:
        say("No jobs were routed.")
    else:
        say(f"Regret: the profit lost against the best choices, in your {len(states)} situations")
        rows = (
            [name, f"{total:.4f}", f"{total / len(states):.4f}"] for name, total in totals.items()
        )
        print_table(["player", "regret", "per job"], rows)


def _regrets(instance: Instance, table: RegretTable, state: Array) -> Array:
    start = table.start(state.tolist())
    return np.array([table.after(start, action) for action in range(len(instance.nodes) + 1)])


def _rules(instance: Instance) -> Iterator[str]:
    if is_plain(instance):
        cost = instance.outsourcing_cost
        yield f"A job pays 1. Missing its deadline costs 1, and outsourcing it {cost:g}."
        return
    arrays = context_arrays(instance)
    yield "A job gets its price back if it misses its deadline."
    for name, (z, j) in zip(
        context_names(instance) or ["a job"], np.ndindex(arrays.shape), strict=True
    ):
        fees = ", ".join(
            f"{fee:g}" for fee in arrays.fees[j, [entry[0] for entry in listed_nodes(instance)]]
        )
        yield (
            f"{name}: the price is {arrays.prices[j]:g}, and outsourcing costs "
            f"{arrays.outsourcing[z, j]:g}."
            + (f" The nodes' fees are {fees}." if arrays.fees[j].any() else "")
        )


def _game(
    instance: Instance, table: RegretTable, jobs: int, seed: int
) -> tuple[list[Array], list[int]]:
    """The states met and the actions taken, until the jobs or the player's patience end."""
    env, nodes = CloudRouteEnv(instance, render_mode="ansi"), len(instance.nodes)
    observation, _ = env.reset(seed=seed)
    states: list[Array] = []
    actions: list[int] = []
    for line in _rules(instance):
        say(line)
    say("# is a busy server, . an idle one, and o a waiting job.")
    say(
        "Each server's rate: "
        + ", ".join(
            f"{instance.nodes[entry[0]].service_rate:g} at {group_name(instance, entry)}"
            for entry in listed_nodes(instance)
        )
    )
    with closing(_keys(single=nodes < 10)) as keys:
        try:
            while len(states) < jobs:
                print(f"\n{env.render()}", end="")
                action = _ask(keys, f"Job {len(states) + 1} of {jobs}", nodes)
                if action is None:
                    break
                states.append(observation.copy())
                actions.append(action)
                say(_verdict(instance, _regrets(instance, table, observation), action))
                observation = env.step(action)[0]
        except KeyboardInterrupt:
            say()
    say()
    return states[: len(actions)], actions


def _ask(keys: Iterator[str], job: str, nodes: int) -> int | None:
    while True:
        print(f"{job}: 1 to {nodes} for a node, 0 to outsource, q to quit > ", end="", flush=True)
        key = next(keys, "q")
        say(key)
        if key.lower() in ("q", "quit"):
            return None
        if key in map(str, range(nodes + 1)):
            return int(key)
        say("That is not one of the choices.")


def _verdict(instance: Instance, costs: Any, action: int) -> str:
    best = (
        action if costs[action] < _NOTHING * context_arrays(instance).unit else int(costs.argmin())
    )
    words = node_name(instance, best - 1) if best else "to outsource"
    return f"The optimal action was {words}. Your choice cost {costs[action]:.4f}."


def _keys(single: bool) -> Any:
    """What the player types: key by key where a terminal allows, and else word by word."""
    if not (single and sys.stdin.isatty()) or sys.platform == "win32":
        yield from (word for line in sys.stdin for word in line.split())
        return
    import termios
    import tty

    before = termios.tcgetattr(sys.stdin)
    try:
        tty.setcbreak(sys.stdin, termios.TCSANOW)
        while (key := sys.stdin.read(1)) not in ("", "\x04"):
            if not key.isspace():
                yield key
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSANOW, before)
