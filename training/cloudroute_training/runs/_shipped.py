"""Where agents are found."""

from pathlib import Path

from cloudroute_env.support import PathLike, checks

SHIPPED = Path(__file__).parents[1] / "agents"


def shipped_agents() -> list[str]:
    """The names of the agents that come with the package."""
    return sorted(f"{p.parent.parent.name}/{p.parent.name}" for p in SHIPPED.glob("*/*/agent.json"))


def agent_folder(source: PathLike) -> Path:
    """The folder of a saved agent. The user's own folder wins over a shipped agent's name."""
    path = Path(source).expanduser()
    if (path / "agent.json").is_file():
        return path
    if path.name == "agent.json" and path.is_file():
        return path.parent
    if path.as_posix().lower() in shipped_agents():
        return SHIPPED / path.as_posix().lower()
    if path.is_file():
        raise ValueError(
            f"{path} is not an agent's folder. A Stable-Baselines3 .zip is not opened, as it can "
            "run code; load it yourself and pass the model to evaluate"
        )
    raise FileNotFoundError(
        f"{path} holds no agent.json and is no shipped agent; "
        f"{checks.hint(path.as_posix(), shipped_agents())}"
    )
