import numpy as np


def _rates(system: dict, node: dict, jobs: int) -> tuple[float, float]:
    exposed = max(jobs - node["servers"], 0) if system["deadline"] == "dbs" else jobs
    loss = system["abandonment_rate"] * exposed
    return loss, node["service_rate"] * min(jobs, node["servers"]) + loss


def rewards(system: dict) -> np.ndarray:
    """Return r[a, x], the expected profit of a job that finds the state x and gets the action a."""
    shape = [node["capacity"] + 1 for node in system["nodes"]]
    r = np.full((3, *shape), 1 - system["outsourcing_cost"])
    for x in np.ndindex(*shape):
        for k, node in enumerate(system["nodes"]):
            if x[k] < node["capacity"]:
                loss, death = _rates(system, node, x[k] + 1)
                r[k + 1][x] = 1 - loss / death
    return r.reshape(3, -1)
