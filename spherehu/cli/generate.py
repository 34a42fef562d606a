"""`spherehu generate`, whose options come from each generator's declared parameters."""

from pathlib import Path
from typing import Any

import click

from spherehu.errors import InputError

_SPACES = {"sphere": "Points on a sphere", "box": "Spheres in a periodic box"}


class _Generators(click.Group):
    """A command for each generator, made only when it is asked for."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from spherehu.parts.registry import GENERATORS

        for space, title in _SPACES.items():
            with formatter.section(title):
                formatter.write_text(", ".join(GENERATORS[space]))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        from spherehu.parts.own.finding import Functions
        from spherehu.parts.source import Source

        source = Source.of(cmd_name, {}, Functions())
        options: list[click.Parameter] = []
        for parameter in source.parameters:
            default = "" if parameter.default is None else f"  [default: {parameter.default}]"
            text = parameter.description[0].upper() + parameter.description[1:]
            options.append(
                click.Option(
                    [f"--{parameter.name.replace('_', '-')}", parameter.name],
                    metavar="|".join(parameter.choices) or parameter.name.upper(),
                    help=f"{text}.{default}",
                )
            )
        options += [
            click.Option(["--seed"], type=click.IntRange(0), default=0, show_default=True),
            click.Option(
                ["-o", "--output"],
                type=click.Path(dir_okay=False, path_type=Path),
                help=(
                    "A .csv, .xyz, .npy or .txt file (.xyz for a packing).  [default: standard"
                    " output]"
                ),
            ),
        ]

        def run(seed: int, output: Path | None, **given: Any) -> None:
            _write(source, {k: v for k, v in given.items() if v is not None}, seed, output)

        return click.Command(cmd_name, params=options, callback=run, help=source.generator.summary)


def _write(source: Any, given: dict[str, Any], seed: int, output: Path | None) -> None:
    from spherehu.io.write import format_of, format_points, write_atomically
    from spherehu.parts.parameters import unquoted
    from spherehu.parts.sampling import drawn

    on_sphere = source.space == "sphere"
    kind = format_of(output) if output else "csv" if on_sphere else "xyz"
    # Checked first, since a search may take minutes.
    if not on_sphere and kind != "xyz":
        raise InputError("a packing is written with its box as extended XYZ; name the file .xyz")
    if output and not output.absolute().parent.is_dir():
        raise InputError(f"the folder {output.parent} does not exist")
    (sample,) = drawn(source.name, source.space, {k: unquoted(v) for k, v in given.items()}, seed)
    if on_sphere:
        content = format_points(sample.value, kind, f"spherehu {source.name}")
    else:
        from spherehu.packings.files import format_packing

        content = format_packing(sample.value)
    if output:
        write_atomically(output, content)
    else:
        click.echo(content, nl=False)
    for note in sample.notes:
        click.echo(f"note: {note}", err=True)
    if sample.reports:
        click.echo(", ".join(f"{k} = {v:.12g}" for k, v in sample.reports.items()), err=True)


generate = _Generators(
    "generate",
    help="Write a point set. `spherehu generate NAME --help` lists a generator's options."
    " NAME may also be your own file.py:function.",
    subcommand_metavar="NAME --n N [--seed S] [-o FILE] [its options]",
)
