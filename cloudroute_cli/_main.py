"""The list of commands, and how failures become one line and an exit status."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from cloudroute_baselines import ConvergenceError
from cloudroute_env.support import (
    as_flags,
    collect_garbage_rarely,
    is_full_disk,
    raising_on,
    show_progress,
    spelling,
)

from .commands.benchmark import benchmark, scorecard
from .commands.compare import compare
from .commands.course import grade, grade_class, gradescope, write
from .commands.dataset import dataset
from .commands.diagnose import diagnose
from .commands.export import export
from .commands.fit import fit
from .commands.instances import instances
from .commands.lab import lab
from .commands.play import play
from .commands.plot import plot
from .commands.pretrain import pretrain
from .commands.solve import solve
from .commands.study import study
from .commands.train import train
from .terminal.options import GroupedHelp
from .terminal.output import note

app, course = (
    typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    for _ in range(2)
)
_COMMANDS: dict[typer.Typer, list[Callable[..., None]]] = {
    app: [
        compare,
        solve,
        train,
        diagnose,
        pretrain,
        instances,
        study,
        benchmark,
        scorecard,
        dataset,
        plot,
        play,
        lab,
        fit,
        export,
    ],
    course: [write, grade, grade_class, gradescope],
}
for group, commands in _COMMANDS.items():
    for command in commands:  # Without its own summary, the list of commands would cut it short.
        group.command(cls=GroupedHelp, short_help=command.__doc__)(command)
_ABOUT_COURSE = "Write assignments for a class, and mark them."
app.add_typer(course, name="course", help=_ABOUT_COURSE, short_help=_ABOUT_COURSE)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Route jobs to queues, and measure any policy's distance from the optimum."""
    if show_version:
        print(version("cloudroute-env"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _fail(message: object, status: int) -> int:
    first, *choices = (" ".join(part.split()) for part in str(message).split("\n  - "))
    for line in (f"error: {first}", *(f"  - {choice}" for choice in choices)):
        note(line)
    return status


def _full_disk(error: OSError) -> int:
    try:
        sys.stdout.flush()
    except OSError:  # It is the output that cannot be written. Python would try again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return _fail(f"cannot write {error.filename or 'the output'}: {error.strerror}", 1)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `cloudroute` command.

    Args:
        arguments: The words after the command's name; by default those of this process.

    Returns:
        The exit status, which is 2 for bad input, 1 for failed work and 130 after Ctrl-C.

    Examples:
        >>> from cloudroute_cli import main
        >>> main(["plot", "loss", "tiny"])
        Wrote loss.png
        0
    """
    if arguments is None:
        collect_garbage_rarely()
    if hasattr(sys.stdout, "reconfigure"):  # An old code page must not cost the user the results.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(), show_progress(), spelling(as_flags):
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            with raising_on(signal.SIGINT, KeyboardInterrupt):
                status = app(arguments, prog_name="cloudroute", standalone_mode=False) or 0
        sys.stdout.flush()
        return status
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except SystemError as error:  # Numba wraps a signal that arrives while a kernel calls Python.
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        if isinstance(cause, SystemExit):
            raise cause from None
        if isinstance(cause, KeyboardInterrupt):
            return 130
        raise
    except MemoryError:
        return _fail("there is not enough memory for this; try fewer states or environments", 1)
    except (ConvergenceError, ChildProcessError) as error:
        return _fail(error, 1)
    except OSError as error:
        if is_full_disk(error):
            return _full_disk(error)
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 2)
    except ValueError as error:
        return _fail(error, 2)
    except Exception as error:
        if hasattr(error, "format_message"):  # A usage error; typer does not export its class.
            return _fail(error.format_message(), 2)
        raise
