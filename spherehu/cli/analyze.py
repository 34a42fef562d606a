"""`spherehu analyze`: one file, one answer."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

_LARGE_FILE = 2**21  # bytes from which a run takes long enough to want progress


def _numbers(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> list[float] | None:
    try:
        return None if text is None else [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("expected numbers separated by commas") from None


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print everything as JSON.")
@click.option(
    "--report", type=click.Path(dir_okay=False, path_type=Path), help="Write an HTML page."
)
@click.option(
    "--threshold", default=0.01, show_default=True, help="S(0) below this is hyperuniform."
)
@click.option("--lmax", type=int, help="Highest degree of S.  [default: 3√N, at least 100]")
@click.option("--columns", help="What the columns hold: lon,lat,weight or ra=RAJ2000,dec=5.")
@click.option("--units", help="degrees, radians, or hours (RA in hours, Dec in degrees).")
@click.option(
    "--centre", "--center", metavar="X,Y,Z", callback=_numbers, help="Take directions from here."
)
@click.option("--variable", help="Which array of an .npz or .mat file.")
@click.option("--frame", type=int, help="One frame, from 0.  [default: all; the last of a packing]")
@click.option("--packing", is_flag=True, help="The file holds spheres in a periodic box.")
@click.option("--box", metavar="L|LX,LY,LZ|9 NUMBERS", callback=_numbers, help="A packing's box.")
@click.option("--diameter", type=float, help="A packing's sphere diameter.")
def analyze(
    file: Path,
    as_json: bool,
    report: Path | None,
    threshold: float,
    lmax: int | None,
    packing: bool,
    **reading: Any,
) -> None:
    """Say how uniform the points in FILE are, and whether they are hyperuniform.

    FILE holds points on a sphere, or a sphere packing; - reads standard input.
    """
    from spherehu.fits.judgement import THRESHOLD
    from spherehu.io.text import read_bytes
    from spherehu.report import summary

    THRESHOLD.normalize(threshold)
    if report and not report.absolute().parent.is_dir():
        raise ValueError(f"the folder {report.parent} does not exist")
    if report and report.resolve() == file.resolve():
        raise ValueError("the report would overwrite the input file")
    try:
        content = read_bytes(file)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    with _progress(len(content) > _LARGE_FILE) as show:
        found = _analyze(file, content, packing, threshold, lmax, reading, show)
        if report:
            from spherehu.io.write import write_atomically
            from spherehu.report.single import single_page

            show("report")
            write_atomically(report, single_page(found))
    for note in found.notes:
        click.echo(f"note: {note}", err=True)
    if as_json:
        click.echo(f"note: read as {found.read_as}", err=True)
    click.echo(summary.as_json(found) if as_json else summary.as_text(found))


def _analyze(
    file: Path,
    content: bytes,
    packing: bool,
    threshold: float,
    lmax: int | None,
    reading: dict[str, Any],
    show: Callable[[str], None],
) -> Any:
    from spherehu.io.read import read_unless_packing
    from spherehu.report.summary import Finding

    name = "standard input" if str(file) == "-" else file.name
    box, diameter = reading.pop("box"), reading.pop("diameter")
    read = None
    if not (packing or box or diameter is not None):
        read = read_unless_packing(
            file, content, progress=lambda x: show(f"reading, {x:.0%}"), **reading
        )
    if read:
        from spherehu.analysis import analyze

        result = analyze(
            read.points, read.point_weights, lmax=lmax, threshold=threshold, progress=show
        )
        result = result.assign(
            centre=("axis", read.centre), radius=read.radius, deviation=read.deviation
        )
        return Finding(name, read.description, read.notes, result, read.frames[0])
    from spherehu.packings.analysis import analyze as analyze_packing
    from spherehu.packings.files import read_samples

    frame = -1 if reading["frame"] is None else reading["frame"]
    (sample,) = read_samples(
        file, box=box, diameter=diameter, columns=reading["columns"], frame=frame, content=content
    )
    result = analyze_packing(sample.value, threshold=threshold, progress=show)
    return Finding(name, sample.notes[0], list(sample.notes[1:]), result, None)


@contextlib.contextmanager
def _progress(wanted: bool) -> Iterator[Callable[[str], None]]:
    """Names each step on standard error: in place on a terminal, else as lines."""
    terminal, started = sys.stderr.isatty(), time.monotonic()

    def show(step: str) -> None:
        text = f"[{time.monotonic() - started:.0f} s] {step}"
        if terminal:
            click.echo(f"\r\x1b[K{text}", err=True, nl=False)
        elif wanted:
            click.echo(text, err=True)

    try:
        yield show
    finally:
        if terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
