import numpy as np


def _rates(system: dict, node: dict, jobs: int) -> tuple[float, float]:
    exposed = max(jobs - node["servers"], 0) if system["deadline"] == "dbs" else jobs
    loss = system["abandonment_rate"] * exposed
    return loss, node["service_rate"] * min(jobs, node["servers"]) + loss


def transitions(system: dict) -> np.ndarray:
    """Return P[a, x, y], the chance that one tick leads from x to y under the action a."""
    nodes, arrival_rate = system["nodes"], system["arrival_rate"]
    shape = [node["capacity"] + 1 for node in nodes]
    strides, count = (shape[1], 1), shape[0] * shape[1]
    clock = arrival_rate + sum(_rates(system, node, node["capacity"])[1] for node in nodes)
    P = np.zeros((3, count, count))
    for number, x in enumerate(np.ndindex(*shape)):
        for k, node in enumerate(nodes):
            if x[k] > 0:
                P[:, number, number - strides[k]] = _rates(system, node, x[k])[1] / clock
            if x[k] < node["capacity"]:
                P[k + 1, number, number + strides[k]] = arrival_rate / clock
        P[:, number, number] = 1 - P[:, number].sum(axis=1)
    return P
