"""Opening the lab, and reading what it shows."""

import numpy as np

from browser import visit
from cloudroute_cli import main
from cloudroute_env import FiniteMDP, Instance, Node

START = Instance(9, 0.3, 0.4, "dbs", [Node(1, 4, 10), Node(4, 1, 10)])
POLICIES = ["optimal", "bs", "io", "pi", "rb", "residual"]

# The Park-Miller generator, so that a test sees the same jobs every time.
SEEDED = "let seed = 1; Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;"


def open_lab(browser, folder, *arguments, width=1280):
    assert main(["lab", *arguments, "--out", str(folder / "lab.html")]) == 0
    return visit(browser, folder / "lab.html", width, SEEDED)


def as_instance(system):
    nodes = [Node(n["servers"], n["serviceRate"], n["capacity"]) for n in system["nodes"]]
    names = ["arrivalRate", "abandonmentRate", "outsourcingCost", "deadline"]
    return Instance(*(system[name] for name in names), nodes)


def as_agent(instance, actions):
    mdp = FiniteMDP(instance)
    return lambda seen: np.asarray(actions)[mdp.state_number(seen)]


def on_sliders(tab):
    def at(name):
        return float(tab.locator(f".slider:has(#{name}) data").get_attribute("value"))

    nodes = [
        Node(int(at(f"servers-{k}")), at(f"rate-{k}"), int(at(f"capacity-{k}"))) for k in (1, 2)
    ]
    jobs = map(at, ["arrivalRate", "abandonmentRate", "outsourcingCost"])
    return Instance(*jobs, tab.input_value("#deadline"), nodes)


def figures(tab, panel):
    return tab.eval_on_selector_all(
        f"#{panel}-figures > div",
        "all => Object.fromEntries(all.map(e => "
        "[e.firstChild.textContent, +e.querySelector('data').value]))",
    )


def ranking(tab, panel):
    return tab.eval_on_selector_all(
        f"#{panel}-ranking tr",
        "all => Object.fromEntries(all.map(e => "
        "[e.dataset.policy, +e.querySelector('data').value]))",
    )


def marks(tab, grid):
    """The text of each state's cell."""
    return tab.locator(f"#{grid} .cell").all_text_contents()


def actions(tab, grid):
    return ["×12".index(mark) for mark in marks(tab, grid)]


def press(tab, selector, *keys):
    tab.focus(selector)
    for key in keys:
        tab.keyboard.press(key)
