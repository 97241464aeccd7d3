import numpy as np


def rates(system: dict, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return L[i] and D[i] for `system["nodes"][k]`, from i = 0 up to its capacity."""
    node = system["nodes"][k]
    jobs = np.arange(node["capacity"] + 1)
    busy = np.minimum(jobs, node["servers"])
    exposed = jobs - busy if system["deadline"] == "dbs" else jobs
    loss = system["abandonment_rate"] * exposed
    return loss, node["service_rate"] * busy + loss
