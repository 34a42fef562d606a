"""The command line. Heavy imports happen inside the commands, so `--help` is quick."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from spherehu import __version__
from spherehu.cli import lean
from spherehu.cli.analyze import analyze
from spherehu.cli.generate import generate
from spherehu.cli.sweep import prune, report, status, sweep
from spherehu.errors import SpherehuWarning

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
    """The entry point, which has the process to itself and can so trim its start and its end."""
    if sys.argv[1:2] == ["analyze"]:
        return lean.run(partial(main, sys.argv[1:]))
    code = main(sys.argv[1:])
    gc.freeze()
    return code


def main(arguments: Sequence[str]) -> int:
    """Run a command. Bad input gives one line on standard error, and exit code 2."""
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
    except click.Abort:
        return lean.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except click.ClickException as error:
        message = error.format_message()
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, MemoryError) as error:
        message = str(error) or "out of memory"
    click.echo("error: " + " ".join(message.splitlines()), err=True)
    return 2
