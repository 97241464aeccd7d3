"""`cloudroute solve`"""

from functools import partial
from typing import Annotated

from typer import Option

import cloudroute_baselines as baselines
from cloudroute_baselines.comparison.scores import money
from cloudroute_baselines.oracle.policy_evaluation import TOLERANCE
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import context_arrays
from cloudroute_env.model.states import count_states, headline, is_lumped, solved_states


def solve(
    source: options.InstanceName,
    method: Annotated[
        str | None, Option(help="value-iteration, policy-iteration or lp; by default the fastest.")
    ] = None,
    tolerance: Annotated[float, Option(help="How far apart the bounds may be.")] = TOLERANCE,
    max_iterations: Annotated[int | None, Option(help="Fail after this many.")] = None,
    discount: Annotated[float | None, Option(help="Discount per job; by default none.")] = None,
    as_json: options.Json = False,
) -> None:
    """Find the optimal profit per job, with certified bounds."""
    instance = load_instance(source)
    solution = baselines.solve(
        instance, method, tolerance=tolerance, max_iterations=max_iterations, discount=discount
    )
    if as_json:
        fields = ("profit", "bounds", "method", "iterations", "discount")
        about = {"instance": instance.name, "states": count_states(instance)}
        about |= {"counted_states": solved_states(instance)} if is_lumped(instance) else {}
        print_json(about | {name: getattr(solution, name) for name in fields})
        return
    say(headline(instance))
    shown = partial(money, context_arrays(instance).unit / 10**4)
    whose = f", of the best policy at discount {solution.discount}" if solution.discount else ""
    say(f"profit  {shown(solution.profit)} per job{whose}")
    say(f"bounds  {shown(solution.bounds[0])} to {shown(solution.bounds[1])}")
    say(f"method  {solution.method}, {solution.iterations:,} iterations")
