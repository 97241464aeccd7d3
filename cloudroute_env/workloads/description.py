"""A workload as plain data, from which `load_workload` builds the same workload again."""

from typing import Any

from .workload import FORMAT_VERSION, Amounts, Workload


def describe_workload(workload: Workload) -> dict[str, Any]:
    """The description names no file. It lists the numbers of a log, so that it stands alone."""
    arrivals, parts = workload.arrivals, {"sizes": workload.sizes, "deadlines": workload.deadlines}
    table: dict[str, Any] = {"kind": arrivals.kind}
    if arrivals.log is not None and workload.rows is not None:
        table["times"] = arrivals.log.times.tolist()
        table["columns"] = {n: p.column.tolist() for n, p in parts.items() if p.column is not None}
        if arrivals.log.interval:
            table["interval"] = arrivals.log.interval
        table["rows"] = [workload.rows.start, workload.rows.stop]
    elif arrivals.kind == "bursty":
        table |= {"rates": arrivals.rates, "durations": arrivals.durations}
    elif arrivals.kind == "daily":
        table |= {"rates": arrivals.rates, "period": arrivals.durations[0] * len(arrivals.rates)}
    if not arrivals.rescale:
        table["rescale"] = False
    amounts = {name: _amounts(name, part) for name, part in parts.items()}
    return {"format_version": FORMAT_VERSION, "arrivals": table, **amounts}


def _amounts(name: str, amounts: Amounts) -> dict[str, Any]:
    table: dict[str, Any] = {"kind": amounts.kind}
    if amounts.kind == "lognormal":
        table["cv"] = amounts.cv
    elif amounts.kind == "log":
        table["column"] = name
    elif amounts.kind == "scipy":
        table |= _distribution(name, amounts.distribution)
    return table if amounts.mean is not None else table | {"rescale": False}


def _distribution(name: str, frozen: Any) -> dict[str, Any]:
    from scipy import stats

    family = getattr(frozen, "dist", frozen)
    named = getattr(stats, str(getattr(family, "name", "")), None)
    if named is None or type(named) is not type(family):
        raise ValueError(f"{name}: only SciPy's named distributions can be written as JSON")
    order = [*(named.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0} | dict(zip(order, getattr(frozen, "args", ()), strict=False))
    given |= getattr(frozen, "kwds", {})
    return {"name": named.name, "args": [float(given[key]) for key in order if key in given]}
