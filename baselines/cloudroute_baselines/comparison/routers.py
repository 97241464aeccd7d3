"""What to type in nginx or HAProxy in order to run a simple rule."""

from cloudroute_baselines.policies.connection_rules import typed_weights
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.model.labels import node_name
from cloudroute_env.support import printable

from .simple_rules import TYPED_RULES, SimpleRule


def is_typable(instance: Instance) -> bool:
    """Whether one list of servers with fixed weights says all that the rules know."""
    arrays = context_arrays(instance)
    return bool(arrays.allowed.all() and (arrays.speeds == 1).all())


def configuration(rule: SimpleRule, given: Instance) -> list[str]:
    """The lines for one of `TYPED_RULES`. Words in capitals stand for addresses."""
    router, directive = TYPED_RULES[rule.name]
    weights = [1] * len(given.nodes) if rule.name == "jsq" else typed_weights(given).tolist()
    tops, servers = rule.tops(given), []
    for k, (node, weight, top) in enumerate(zip(given.nodes, weights, tops, strict=True)):
        if router == "nginx":
            line = f"server NODE{k + 1} weight={weight}{f' max_conns={top}' if top else ''};"
        else:
            line = (
                f"server node{k + 1} NODE{k + 1} weight {weight}{f' maxconn {top}' if top else ''}"
            )
        servers.append(f"{line}  # {printable(node_name(given, k, 24))}" if node.name else line)
    if router == "nginx":
        body = ["zone nodes 1m;", f"{directive};", *servers]
        lines = ["upstream nodes {", *(f"    {line}" for line in body), "}"]
        overflow = "# In the location, to outsource when all are full: error_page 502 = @outsource;"
    else:
        lines = ["backend nodes", *(f"    {line}" for line in (directive, *servers))]
        overflow = "# In the frontend: use_backend outsource if { be_conn_free(nodes) eq 0 }"
    return [*lines, overflow] if all(tops) else lines
