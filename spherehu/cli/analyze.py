"""`spherehu analyze`: one file, one answer."""

import contextlib
import dataclasses
import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from spherehu.errors import InputError

if TYPE_CHECKING:
    from spherehu.io.options import Options
    from spherehu.io.source import Source
    from spherehu.regions.view import View
    from spherehu.report.summary import Finding

_LARGE_FILE = 2**21  # bytes from which a run takes long enough to want progress


class _Wanted(NamedTuple):
    lmax: int | None
    threshold: float
    tolerance: float | None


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
@click.option(
    "--tolerance", type=float, help="Error allowed in the cap variance, over its largest value."
)
@click.option("-c", "--cores", type=click.IntRange(1), help="Threads.  [default: all usable cores]")
@click.option("--columns", help="What the columns hold: lon,lat,weight or ra=RAJ2000,dec=5.")
@click.option("--units", help="degrees, radians, or hours (RA in hours, Dec in degrees).")
@click.option(
    "--centre", "--center", metavar="X,Y,Z", callback=_numbers, help="Take directions from here."
)
@click.option("--variable", help="Which array, table or sheet; atoms or chains of a structure.")
@click.option(
    "--where", multiple=True, help="Which rows: type=1, name=PO4, 'radius>8'; all must hold."
)
@click.option("--skip", type=int, default=0, help="Lines to leave out at the top.")
@click.option(
    "--frames", metavar="merge|COLUMN", help="One set of all frames, or frames by a column."
)
@click.option("--frame", type=int, help="One frame, from 0.  [default: all; the last of a packing]")
@click.option(
    "--region",
    multiple=True,
    help="Where points can be: auto, cap:LON,LAT,RADIUS, lat:FROM,TO, a HEALPix mask or GeoJSON.",
)
@click.option("--exclude", multiple=True, help="Where they cannot be, in the same forms.")
@click.option("--detrend", type=int, metavar="DEGREE", help="Remove a smooth trend in density.")
@click.option("--surface", metavar="ellipsoid|MESH", help="What they lie on, if not a sphere.")
@click.option("--axes", is_flag=True, help="Each point stands for itself and its antipode.")
@click.option("--packing", is_flag=True, help="The file holds spheres in a periodic box.")
@click.option("--box", metavar="L|LX,LY,LZ|9 NUMBERS", callback=_numbers, help="A packing's box.")
@click.option(
    "--diameter", metavar="D|COLUMN|TYPE=D,...", help="Of a packing's spheres: all, each, by type."
)
@click.option(
    "--radii",
    metavar="R|COLUMN|TYPE=R,...",
    help="Of a packing's spheres, or of discs on a sphere.",
)
def analyze(
    file: Path,
    as_json: bool,
    report: Path | None,
    threshold: float,
    lmax: int | None,
    tolerance: float | None,
    cores: int | None,
    region: tuple[str, ...],
    exclude: tuple[str, ...],
    detrend: int | None,
    axes: bool,
    packing: bool,
    box: list[float] | None,
    diameter: str | None,
    **reading: Any,
) -> None:
    """Say how uniform the points in FILE are, and whether they are hyperuniform.

    FILE holds points on a sphere, or a sphere packing; - reads standard input.
    """
    from spherehu.fits.judgement import THRESHOLD
    from spherehu.io.options import Options
    from spherehu.io.source import Source
    from spherehu.measures.cap_variance import checked_tolerance
    from spherehu.numerics import threads
    from spherehu.regions.view import View
    from spherehu.report import summary

    click.get_current_context().with_resource(threads.using(cores))
    wanted = _Wanted(lmax, THRESHOLD.normalize(threshold), checked_tolerance(tolerance))
    if report and not report.absolute().parent.is_dir():
        raise InputError(f"the folder {report.parent} does not exist")
    if report and report.resolve() == file.resolve():
        raise InputError("the report would overwrite the input file")
    options = Options(**reading)
    view = View.of(region, exclude, detrend, options.surface, axes)
    with (
        _progress(file) as show,
        Source(file, progress=lambda x: show(f"reading, {x:.0%}")) as source,
    ):
        may_be_points = not (packing or box or diameter is not None)
        found = _points(source, options, view, wanted, show) if may_be_points else None
        if view and not found:
            raise InputError("a packing has no --region, --exclude, --detrend, --surface or --axes")
        found = found or _packing(source, options, box, diameter, threshold, show)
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


def _name(source: "Source") -> str:
    return source.name if str(source.path) == "-" else source.path.name


def _points(
    source: "Source",
    options: "Options",
    view: "View",
    wanted: _Wanted,
    show: Callable[[str], None],
) -> "Finding | None":
    """None if the file holds a packing."""
    from spherehu.io.points import HoldsAPacking, PointReader
    from spherehu.report.summary import Finding

    reader = PointReader(source, options)
    sets = ((found.points, found.weights, found.radii) for found in reader)
    try:
        first = next(sets)
    except HoldsAPacking:
        return None
    from spherehu.analysis import analyze_samples
    from spherehu.analysis.sets import Samples

    sphere = reader.sphere
    if view:
        show("region")
    samples = Samples(itertools.chain([first], sets), view, reader.positions - sphere.centre)
    result = analyze_samples(samples, wanted.lmax, None, wanted.threshold, wanted.tolerance, show)
    if not view.surface:
        result = result.assign(
            centre=("axis", sphere.centre), radius=sphere.radius, deviation=sphere.largest
        )
    seen = samples.first
    return Finding(
        _name(source),
        reader.description,
        reader.notes,
        result,
        seen.value,
        seen.scene,
        view,
        len(samples.given.value),
        seen.radii,
    )


def _packing(
    source: "Source",
    options: "Options",
    box: list[float] | None,
    diameter: str | None,
    threshold: float,
    show: Callable[[str], None],
) -> "Finding":
    from spherehu.packings.analysis import analyze
    from spherehu.packings.files import read_samples
    from spherehu.report.summary import Finding

    last = dataclasses.replace(options, frame=-1 if options.frame is None else options.frame)
    (sample,) = read_samples(source, last, box, diameter)
    result = analyze(sample.value, threshold=threshold, progress=show)
    notes = [note for note in sample.notes[1:] if note not in result.attrs["warnings"]]
    return Finding(_name(source), sample.notes[0], notes, result, None)


@contextlib.contextmanager
def _progress(file: Path) -> Iterator[Callable[[str], None]]:
    """Names each step on standard error: in place on a terminal, else as lines for a large file."""
    wanted = os.path.isfile(file) and os.path.getsize(file) > _LARGE_FILE
    terminal, started = sys.stderr.isatty(), time.monotonic()
    last = 0, ""

    def show(step: str) -> None:
        nonlocal last
        seconds = round(time.monotonic() - started)
        text, now = f"[{seconds} s] {step}", (seconds, step.rstrip("0123456789,% "))
        if terminal:
            click.echo(f"\r\x1b[K{text}", err=True, nl=False)
        elif wanted and now != last:  # a step that counts gets a line a second
            click.echo(text, err=True)
            last = now

    try:
        yield show
    finally:
        if terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
