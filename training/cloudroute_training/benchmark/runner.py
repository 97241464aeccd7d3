"""Where each run takes place, and with which code and settings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from cloudroute_env.support import IsolatedCall, Isolation, call_alone, run_tasks

from .agents import OwnAgent, module_digests, recorded_settings, taken_settings
from .protocol.folder import RunResult, identity
from .protocol.track import RunSpec, Track, execute


def _work(
    track: Track, agent: OwnAgent | None, settings: Mapping[str, Any], specs: list[RunSpec]
) -> list[RunResult]:
    learn = agent.load() if agent else track.learners.get(specs[0].agent)
    learn = learn and partial(learn, **settings)
    runs = [execute(track, spec, learn) for spec in specs]
    return [run | {"modules": module_digests()} for run in runs] if agent else runs


def _perform(task: tuple[int, IsolatedCall], is_alone: bool) -> Any:
    return call_alone(task[1]) if is_alone else task[1].function()


class Runner:
    """A user's agent never runs in this process, or in one that another agent has used.

    Our own entries and policies share the usual workers, unless a time limit has to end them.
    """

    def __init__(
        self,
        track: Track,
        agents: Mapping[str, OwnAgent | None],
        options: Mapping[str, Any],
        isolation: Isolation,
    ) -> None:
        self._track, self._agents, self._options = track, agents, options
        self._isolation, self._limit = isolation, options.get("time-limit")
        self._found: dict[str, dict[str, Any]] = {name: {} for name in agents}
        self._errors: dict[str, str] = {}  # Of those that exit, hang or crash as they are imported.
        self._examine({name: [] for name, agent in agents.items() if agent})
        settings, has_own = options.get("settings", {}), any(agents.values())
        for name in () if has_own or track.recipe_settings else agents:
            self._found[name] = {"takes": taken_settings(track.learners[name], settings)}
        unused = settings.keys() - {
            n for each in self._found.values() for n in each.get("takes", ())
        }
        if unused and track.recipe_settings:
            unused -= {*track.recipe_settings()}
        if unused and not self._errors and (has_own or not track.recipe_settings):
            raise ValueError(f"none of {', '.join(agents)} takes the setting {min(unused)}")

    def _call(self, name: str, function: Any) -> IsolatedCall:
        agent = self._agents.get(name)
        return IsolatedCall(name, agent.prepare if agent else lambda: None, function, self._limit)

    def _examine(self, modules: Mapping[str, list[str]]) -> None:
        settings = list(self._options.get("settings", ()))
        calls = [
            self._call(name, partial(agent.examine, settings, modules[name]))
            for name, agent in self._agents.items()
            if agent and name in modules
        ]
        for number, found in self._isolation.run(calls):
            name = calls[number].owner
            if isinstance(found, str):
                self._errors[name] = found
            elif "refusal" in found:
                raise ValueError(f"cannot load the agent {name}: {found['refusal']}")
            else:
                self._found[name] = found

    def _settings(self, name: str) -> dict[str, Any]:
        takes = self._found.get(name, {}).get("takes", ())
        return {key: self._options["settings"][key] for key in takes}

    def about(self, name: str) -> RunResult:
        """What a run records of its agent."""
        agent, settings = self._agents.get(name), recorded_settings(self._settings(name))
        marks: RunResult = {"settings": {**(agent.keywords if agent else {}), **settings}}
        marks["pretrained"] = agent and self._options.get("pretrained")
        source = self._found.get(name, {}).get("source")
        return {"source": source} | {key: value for key, value in marks.items() if value}

    def _has_changed(self, run: RunResult) -> bool:
        known = self._found[run["agent"]].setdefault("modules", {})
        return any(known.setdefault(k, v) != v for k, v in run.get("modules", {}).items())

    def difference(self, name: str, stored: Sequence[RunResult]) -> str | None:
        """In what the agent has changed since it made these runs, if in anything."""
        earlier = {module for run in stored for module in run.get("modules", ())}
        if earlier - self._found[name].get("modules", {}).keys():  # It imports those as it runs.
            self._examine({name: sorted(earlier)})
        now = self.about(name)
        for run in stored:
            division = self._options.get("division", "default") if "division" in run else None
            today = now | {"division": division if self._agents[name] else run.get("division")}
            if "source" not in run:  # It was recovered from results.csv.
                today["source"] = None
            for (what, before), after in zip(
                identity(run).items(), identity(today).values(), strict=True
            ):
                if before != after:
                    return what
        return "code" if any(map(self._has_changed, stored)) else None

    def run(
        self, specs: Sequence[RunSpec], workers: int | None, scheduler: str | None
    ) -> Iterator[tuple[RunSpec, RunResult | str]]:
        """Each with its figures, or with the reason why it failed, as they finish."""
        tasks: dict[bool, list[tuple[int, IsolatedCall]]] = {True: [], False: []}
        together: dict[Any, list[RunSpec]] = {}
        for number, spec in enumerate(specs):
            is_shared = self._track.trains_once and spec.agent in self._agents
            together.setdefault((spec.agent, spec.seed) if is_shared else number, []).append(spec)
        groups = list(together.values())
        for number, group in enumerate(groups):
            if (name := group[0].agent) in self._errors:
                yield from ((spec, self._errors[name]) for spec in group)
                continue
            agent = self._agents.get(name)
            work = partial(_work, self._track, agent, self._settings(name), group)
            is_alone = bool(agent or (self._limit and name in self._agents))
            tasks[is_alone].append((number, self._call(name, work)))
        for is_alone, own in tasks.items():
            outcomes: Iterator[tuple[tuple[int, IsolatedCall], Any]]
            if is_alone and scheduler is None:
                outcomes = ((own[n], x) for n, x in self._isolation.run([call for _, call in own]))
            else:
                outcomes = run_tasks(partial(_perform, is_alone=is_alone), own, workers, scheduler)
            for (number, call), outcome in outcomes:
                if isinstance(outcome, str):
                    outcome = [outcome] * len(groups[number])
                elif is_alone and self._has_changed(outcome[0]):
                    raise ValueError(f"the code of {call.owner} has changed while it ran")
                yield from zip(groups[number], outcome, strict=True)
