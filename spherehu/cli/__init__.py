"""The command line. Heavy imports happen inside the commands, so `--help` is quick."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from spherehu import __version__
from spherehu.cli.analyze import analyze
from spherehu.cli.generate import generate
from spherehu.cli.sweep import prune, report, status, sweep
from spherehu.errors import InputError, SpherehuWarning

_INTERRUPTED = 130

# What people type who mean one of the commands. By spelling alone, `run` is nearest to `prune`.
_MEANT = {"run": "sweep", "start": "sweep", "resume": "sweep", "plot": "report", "clean": "prune"}


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _MEANT:
            ctx.fail(f"No such command {cmd_name!r}. Did you mean {_MEANT[cmd_name]!r}?")
        return super().get_command(ctx, cmd_name)


@click.group(
    cls=_Commands,
    commands=[analyze, generate, sweep, report, status, prune],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="spherehu")
def cli() -> None:
    """How uniform are these points on a sphere, and are they hyperuniform?"""


def _show_warning(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
    clear = "\r\x1b[K" * sys.stderr.isatty()  # of any progress line
    click.echo(f"{clear}warning: {message}", err=True)


def program() -> int:
    """Run the command that this process was started with, and return its exit code."""
    code = main(sys.argv[1:])
    if code == _INTERRUPTED and sys.argv[1:2] == ["analyze"]:
        os._exit(code)  # Python would first wait for every thread's kernel
    gc.freeze()  # spares the last collection a walk over all that was imported
    return code


def main(arguments: Sequence[str]) -> int:
    """Run a command. Bad input gives one line on standard error, and exit code 2.

    Any other error is a bug, and is raised: the process ends with its traceback and exit code 1.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # θ and σ must not fail on a plain ASCII terminal
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SpherehuWarning)
            warnings.showwarning = _show_warning
            return cli.main(arguments, prog_name="spherehu", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return 2
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # click takes any for a closed terminal
            raise abort.__cause__ from None
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except click.ClickException as error:
        message = error.format_message()
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (InputError, MemoryError) as error:
        message = str(error) or "out of memory"
    click.echo("error: " + " ".join(message.splitlines()), err=True)
    return 2
