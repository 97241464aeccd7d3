"""How long the lab takes to redraw after a slider moves, beside the Python oracle's time.

A redraw runs from the slider's event until the browser has painted the next frame. The oracle
solves the same systems and scores the same five policies, and draws nothing. It needs Chromium.
"""

import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from cloudroute_baselines import evaluate
from cloudroute_cli import main
from cloudroute_env import Instance, Node, save_instance

PANELS = ("policies", "solving", "painting", "live", "learning")
SWEEP = """async () => {
    const slider = document.getElementById("arrivalRate"), results = [];
    for (let place = 0; place <= slider.max; place++) {
        await new Promise((done) => setTimeout(done, 50));
        const start = performance.now();
        slider.value = place;
        slider.dispatchEvent(new Event("input"));
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        results.push([Number(slider.previousSibling.value), performance.now() - start]);
    }
    return results;
}"""


def oracle_milliseconds(instance: Instance) -> float:
    start = time.perf_counter()
    for name in ("bs", "io", "pi", "rb", "residual"):
        evaluate(instance, name)
    return 1000 * (time.perf_counter() - start)


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    for size, capacity in (("default", 10), ("largest", 30)):
        instance = Instance(8, 0.5, 0.5, "dbs", [Node(1, 4, capacity), Node(4, 1, capacity)])
        source, page = Path(folder, f"{size}.json"), Path(folder, f"{size}.html")
        save_instance(instance, source)
        main(["lab", str(source), "--out", str(page)])
        tab.goto(page.as_uri())
        sweeps = {}
        for panel in PANELS:
            tab.click(f"#{panel}-tab")
            rates, sweeps[panel] = np.transpose(tab.evaluate(SWEEP))
        peer = np.median([oracle_milliseconds(replace(instance, arrival_rate=r)) for r in rates])
        print(f"{size} size, {len(rates)} arrival rates; the oracle's median is {peer:.0f} ms")
        for panel, times in sweeps.items():
            print(
                f"  {panel:9} median {np.median(times):4.0f} ms, slowest {times.max():4.0f} ms, "
                f"{np.median(times) / peer:.1f} times the oracle's"
            )
