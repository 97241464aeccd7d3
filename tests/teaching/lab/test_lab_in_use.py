"""The lab as a student uses it, with a mouse, a keyboard and a finger."""

import re
from dataclasses import replace

import numpy as np
import pytest

from cloudroute_baselines import evaluate, regret_map, solve
from cloudroute_cli import main
from cloudroute_env import Instance, Node, load_instance, save_instance
from lab_support import (
    MDP,
    POLICIES,
    START,
    actions,
    as_agent,
    copy_policy,
    figures,
    learn_until,
    marks,
    numbers,
    on_sliders,
    open_lab,
    point,
    press,
    ranking,
)

pytestmark = pytest.mark.slow


def assert_the_ranking_is_exact(tab, instance):
    exact = {name: evaluate(instance, name).gap_percent for name in POLICIES}
    assert ranking(tab, "policies") == pytest.approx(exact, abs=1e-6)


def test_each_slider_redraws_the_optimal_policy(tab):
    seen = [on_sliders(tab)]
    assert seen == [START]
    for slider in tab.locator("#system input").all():
        slider.press("ArrowRight")
        seen.append(instance := on_sliders(tab))
        exact = evaluate(instance, as_agent(instance, actions(tab, "policies-map")))
        assert exact.gap_percent == pytest.approx(0, abs=1e-6)
        assert figures(tab, "policies")["Profit per job"] == pytest.approx(exact.profit, abs=1e-6)
    tab.select_option("#deadline", "des")
    assert_the_ranking_is_exact(tab, replace(seen[-1], deadline="des"))
    assert len(set(seen)) == 10
    press(tab, "#capacity-2", "Home")
    assert on_sliders(tab).nodes[1] == Node(1, 1.1, 1)
    tab.click("#reset")
    assert_the_ranking_is_exact(tab, START)


def test_ties_are_drawn_as_ties(browser, tmp_path):
    twins = replace(START, nodes=[Node(2, 3, 4)] * 2)
    save_instance(twins, tmp_path / "twins.toml")
    with open_lab(browser, tmp_path, str(tmp_path / "twins.toml")) as tab:
        split = np.reshape(marks(tab, "policies-map"), (5, 5)) == ""
        # It makes no difference which of two idle servers gets the job, either.
        assert np.argwhere(split).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1], [2, 2], [3, 3]]
        assert "a tie" in tab.inner_text("#policies-map .legend")


@pytest.mark.parametrize("method", ["values", "outsource", "split"])
def test_the_solvers_go_step_by_step_to_the_optimum(tab, method):
    best = solve(START)
    tab.click("#solving-tab")
    tab.select_option("#solving-method", method)
    first = figures(tab, "solving")
    press(tab, "#solving-step", "Enter")
    second = figures(tab, "solving")
    assert (first["Step"], second["Step"]) == (0, 1)
    assert first["Lower bound"] < second["Lower bound"] < best.profit < second["Upper bound"]
    if method == "split":
        assert first["Gap of this policy"] == pytest.approx(
            evaluate(START, "bs").gap_percent, abs=1e-6
        )
    assert tab.inner_text("#solving-status") == ""
    if method == "values":
        press(tab, "#solving-ten", *["Enter"] * 20)
        assert figures(tab, "solving")["Step"] == 201
    tab.click("#solving-run")
    tab.wait_for_selector("#solving-status:has-text('optimal')")
    last = figures(tab, "solving")
    assert [last["Lower bound"], last["Upper bound"]] == pytest.approx([best.profit] * 2, abs=1e-6)
    staying = best.action_values[:, 0]
    shown = numbers(tab, "solving-values")
    assert shown == pytest.approx(staying[0] - staying, abs=0.0051)


def test_a_painted_policy_gets_its_exact_gap_and_its_losses(tab):
    tab.click("#painting-tab")
    shortest = evaluate(START, "jsq").gap_percent
    assert figures(tab, "painting")["Gap"] == pytest.approx(shortest, abs=1e-6)
    copy_policy(tab, "outsource")
    tab.check("#brush-2")
    tab.mouse.move(*point(tab, "painting-map", [0, 0]))
    tab.mouse.down()
    tab.mouse.move(*point(tab, "painting-map", [0, 4]))
    tab.mouse.up()
    tab.mouse.move(*point(tab, "painting-map", [0, 5]))
    press(
        tab, "#painting-map .grid", "1", "Shift+ArrowRight", "ArrowDown", "Space", "ArrowDown", "2"
    )
    tab.click("#painting-undo")
    painted = np.zeros(MDP.shape, int)
    painted[0, :5], painted[0, 5], painted[1, 4:6] = 2, 1, 1
    assert actions(tab, "painting-map") == painted.ravel().tolist()
    agent = as_agent(START, painted.ravel())
    assert ranking(tab, "painting")["Your policy"] == pytest.approx(
        evaluate(START, agent).gap_percent, abs=1e-6
    )
    regret = regret_map(START, agent).regret.ravel()
    shown = [int(mark or 0) for mark in marks(tab, "painting-regret")]
    assert shown == np.round(100 * regret / regret.sum()).tolist()

    press(tab, "#arrivalRate", "ArrowLeft")
    exact = evaluate(on_sliders(tab), agent)
    assert figures(tab, "painting")["Gap"] == pytest.approx(exact.gap_percent, abs=1e-6)
    tab.click("#live-tab")
    tab.select_option("#live-router", "painted")
    loss = solve(on_sliders(tab)).profit - exact.profit
    assert figures(tab, "live")["Its exact long-run mean"] == pytest.approx(loss, abs=1e-6)


def test_each_choice_by_hand_shows_its_exact_cost(tab):
    press(tab, "#policies-tab", *["ArrowRight"] * 3, *"11201")
    tab.click("#route-2")
    values, costs = solve(START).action_values, []
    for row, action in zip(tab.locator("#live-choices tr").all(), [2, 1, 0, 2, 1, 1], strict=True):
        jobs = list(map(int, row.locator("td").first.inner_text().split(" and ")))
        exact = values[MDP.state_number(jobs)].max() - values[MDP.state_number(jobs)]
        shown = [float(cell.get_attribute("value")) for cell in row.locator("td data").all()]
        assert shown == pytest.approx(exact, abs=1e-6)
        costs.append(float(row.locator("mark data").get_attribute("value")))
        assert costs[-1] == shown[action]
    assert figures(tab, "live")["Mean cost of a choice"] == pytest.approx(np.mean(costs))
    tab.wait_for_selector("#live-prompt:has-text('Where should it go?')")


def test_the_keys_route_jobs_wherever_the_focus_is_but_only_by_hand(tab):
    tab.click("#live-tab")
    tab.select_option("#live-router", "io")
    press(tab, "#live-router", "1")
    assert figures(tab, "live")["Jobs"] == 0
    tab.select_option("#live-router", "hand")
    for place in ("#live-router", "#live-speed", "#arrivalRate", "#deadline"):
        press(tab, place, *"012")
    tab.click("#policies-tab")
    press(tab, "#policies-tab", "1")
    tab.click("#live-tab")
    assert figures(tab, "live")["Jobs"] == 12


def test_the_queues_run_under_a_policy_until_they_are_paused(tab):
    tab.click("#live-tab")
    tab.select_option("#live-router", "io")
    press(tab, "#live-speed", "End")
    tab.click("#live-run")
    tab.wait_for_function("() => document.querySelector('#live-figures data').value > 50000")
    tab.click("#policies-tab")
    shown = figures(tab, "live")
    assert shown["Mean cost of a choice"] == pytest.approx(
        shown["Its exact long-run mean"], rel=0.1
    )
    tab.click("#live-tab")
    assert figures(tab, "live") == shown


def test_q_learning_is_scored_exactly_and_follows_its_sliders(tab):
    def learn():
        learn_until(tab, 1_000_000)
        shown = figures(tab, "learning")
        exact = evaluate(START, as_agent(START, actions(tab, "learning-map")))
        assert shown["Exact gap"] == pytest.approx(exact.gap_percent, abs=1e-6)
        return shown

    tab.click("#learning-tab")
    assert learn()["Exact gap"] < evaluate(START, "rb").gap_percent
    press(tab, "#discount", "Home", "ArrowRight")
    press(tab, "#exploration", "End")
    shown, exact = learn(), evaluate(START, solve(START, discount=0.5).policy).gap_percent
    assert shown["Gap of the best for this discount"] == pytest.approx(exact, abs=1e-6)
    assert shown["Exact gap"] == pytest.approx(exact, abs=0.5)
    legend = tab.inner_text("#learning-chart .legend")
    assert "exploration 0.2, discount 0.99" in legend
    assert "exploration 1, discount 0.5" in legend


def test_a_puzzle_judges_the_guess_and_opens_its_system(tab):
    tab.click("#puzzles-tab")
    puzzle = tab.locator("article").first
    for option, verdict in [("Send it to node 2", "No."), ("Send it to node 1", "Yes.")]:
        puzzle.get_by_role("button", name=option).press("Enter")
        assert puzzle.locator(".verdict").inner_text().startswith(verdict)
    puzzle.get_by_role("button", name="Open this system").click()
    assert tab.is_visible("#policies")
    assert on_sliders(tab).deadline == "des"
    assert_the_ranking_is_exact(tab, on_sliders(tab))


def test_one_step_of_learning_shows_the_numbers_of_its_update(tab):
    tab.click("#learning-tab")
    press(tab, "#step-size", "End", "ArrowLeft")
    for _ in range(30):
        tab.click("#learning-step")
    shown = [float(e.get_attribute("value")) for e in tab.locator("#learning-update data").all()]
    before, step, reward, mean, ahead, again, after = shown
    assert (step, again, figures(tab, "learning")["Jobs"]) == (0.5, before, 30)
    assert after == pytest.approx(before + 0.5 * (reward - mean + 0.99 * ahead - before))
    jobs = [int(n) for n in re.findall(r"(\d+) (?:jobs? )?at", tab.inner_text("#learning-update"))]
    state, action = MDP.state_number(jobs[:2]), int(tab.input_value("#learning-action"))
    assert reward == pytest.approx(MDP.rewards[state, action])
    assert numbers(tab, "learning-values")[state] == pytest.approx(after, abs=0.0051)


def test_each_of_the_first_steps_of_learning_changes_a_value(tab):
    tab.click("#learning-tab")
    assert numbers(tab, "learning-values") == [0] * MDP.num_states
    for _ in range(5):
        press(tab, "#learning-step", "Enter")
        before, *_, after = tab.locator("#learning-update data").all_inner_texts()
        assert before != after


def test_every_cell_has_its_number_whatever_its_sign_and_size(tab):
    def read_out(grid, state):
        tab.mouse.move(*point(tab, grid, MDP.states[state]))
        return float(tab.inner_text(f"#{grid} .readout").split()[-1][:-1].replace("−", "-"))

    tab.click("#learning-tab")
    learn_until(tab, 1_000_000)
    shown = numbers(tab, "learning-values")
    assert min(shown) < -0.1
    for state in (np.argmin(shown), np.argmax(shown)):
        assert shown[state] == pytest.approx(read_out("learning-values", state), abs=0.051)
    tab.click("#solving-tab")
    for slider in ("#capacity-1", "#capacity-2"):
        press(tab, slider, "End")
    tab.select_option("#solving-method", "split")
    assert len(numbers(tab, "solving-values")) == 31 * 31


def test_the_sliders_keep_the_units_of_the_file(browser, tmp_path):
    nodes = "".join(
        f'[[nodes]]\nservers = {m}\nservice_time = "{t} min"\n' for m, t in ((1, 10), (4, 40))
    )
    path = tmp_path / "mine.toml"
    path.write_text(f'arrival_rate = "12/h"\npatience = "2 h"\noutsourcing_cost = 0.3\n{nodes}')
    with open_lab(browser, tmp_path, str(path)) as tab:
        press(tab, "#rate-2", "ArrowRight")
        press(tab, "#arrivalRate", "ArrowLeft")
        text = " ".join(tab.inner_text("#system").split())
        assert "Arrival rate, per h 11 Mean patience, h 2" in text
        assert "Service time, min 45" in text
        first, second = load_instance(path).capacities
        changed = Instance(11, 0.5, 0.3, "dbs", [Node(1, 6, first), Node(4, 60 / 45, second)])
        assert_the_ranking_is_exact(tab, changed)


def test_a_users_system_opens_with_its_names_as_text(browser, tmp_path):
    tiny = load_instance("tiny")
    nodes = [replace(tiny.nodes[0], name="</script><b>$x"), replace(tiny.nodes[1], name="雲")]
    save_instance(replace(tiny, nodes=nodes), tmp_path / "mine.toml")
    with open_lab(browser, tmp_path, str(tmp_path / "mine.toml")) as tab:
        assert tab.locator("legend").all_inner_texts() == ["jobs", "</script><b>$x", "雲"]
        assert_the_ranking_is_exact(tab, tiny)


@pytest.mark.parametrize(
    ("instance", "cause"),
    [
        ("base1-dbs", "needs two nodes"),
        ("hard-dbs", "at most 30 jobs"),
        ("outage", "regimes"),
        (replace(START, abandonment_rate=1e-9), "within a factor"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(instance, cause, tmp_path, capsys):
    save_instance(load_instance(instance), tmp_path / "i.json")
    assert main(["lab", str(tmp_path / "i.json"), "--out", str(tmp_path / "lab.html")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "lab.html").exists()


def test_an_existing_file_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.html").write_text("mine")
    assert main(["lab"]) == 2
    assert (tmp_path / "lab.html").read_text() == "mine"
    assert main(["lab", "--overwrite"]) == 0
