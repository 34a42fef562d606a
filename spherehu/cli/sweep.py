"""`spherehu sweep`, `report`, `status` and `prune`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spherehu.errors import counted

if TYPE_CHECKING:
    from spherehu.sweep.run.study import Study
    from spherehu.sweep.store.blocks import Block
    from spherehu.sweep.store.cache import BlockCache
    from spherehu.sweep.store.folder import Folder

_STORAGE = click.option(
    "--config", type=click.Path(path_type=Path), help="For the options of its storage."
)
_FOLDER = click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@click.option("-o", "--out", metavar="DIR", help="Folder for the results.  [default: results]")
@click.option("-c", "--cores", type=click.IntRange(1), help="Local workers.  [default: all cores]")
@click.option(
    "--profile", default="default", help="default, slurm, slurm-dask, cloud, or a folder."
)
@click.option("--scheduler", help="Address or file of a running dask scheduler; implies cloud.")
@click.option("--storage", metavar="URL", help="Keep the block cache and build the results here.")
@click.option(
    "-n",
    "--dry-run",
    is_flag=True,
    help="Say what would be computed and why, and the time and the disk that it takes.",
)
@click.argument("options", metavar="[-- SNAKEMAKE OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def sweep(
    config: Path,
    out: str | None,
    cores: int | None,
    profile: str,
    scheduler: str | None,
    storage: str | None,
    dry_run: bool,
    options: tuple[str, ...],
) -> int:
    """Run a parameter study. A rerun computes only what changed."""
    from spherehu.sweep.run.clusters import template

    click.get_current_context().with_resource(template.command())
    is_local = profile == "default" and not (scheduler or dry_run or options)
    try:
        # A new folder will need workers. For any other, that is known once the study is planned.
        if is_local and not Path(out or "results", "run.json").exists():
            template.start()
        from spherehu.sweep.run.launch import launch, load_study
    except KeyboardInterrupt:
        click.echo("interrupted: nothing was begun", err=True)
        return 130

    changes: dict[str, Any] = {"out": out} if out else {}
    if storage:
        changes["storage"] = {"url": storage}
    if scheduler:
        is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
        cloud = {"address": None, "scheduler_file": None, "class": None}
        changes["cluster"] = {
            "cloud": cloud | {"scheduler_file" if is_file else "address": scheduler}
        }
        profile = "cloud" if profile == "default" else profile
    if dry_run:
        return _dry_run(load_study(config, changes))
    return launch(config, changes, profile, cores, options)


def _dry_run(study: "Study") -> int:
    from spherehu.sweep.run.forecast import NoRoom, dry_run

    try:
        for text in dry_run(study):
            click.echo(text)
    except NoRoom as error:
        click.echo(f"error: {error}", err=True)
        return 1
    return 0


def _open(path: Path, *configs: Path | None) -> tuple["Folder", list["Study"]]:
    from spherehu.sweep.run.launch import load_study
    from spherehu.sweep.store.last_run import open_folder

    studies = [load_study(config, {"out": str(path)}) for config in configs if config]
    return studies[0].folder if studies else open_folder(path.resolve()), studies


def _cache(folder: "Folder", studies: list["Study"]) -> "BlockCache":
    from spherehu.sweep.store.last_run import open_cache

    return studies[0].cache if studies else open_cache(folder)


@click.command()
@_FOLDER
@_STORAGE
def report(folder: Path, config: Path | None) -> None:
    """Draw DIR/report.html from the stores, or from what an unfinished run has so far."""
    from dask.system import CPU_COUNT

    from spherehu.report.study import write_report

    place, studies = _open(folder, config)
    if unfinished := write_report(place, lambda: _cache(place, studies), CPU_COUNT):
        click.echo(f"note: the report is partial; not finished: {', '.join(unfinished)}", err=True)
    click.echo(place.root / "report.html")


@click.command()
@_FOLDER
@_STORAGE
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(folder: Path, config: Path | None, as_json: bool) -> None:
    """Say how far the sweeps in DIR have come."""
    from spherehu.sweep.store import status as state

    place, studies = _open(folder, config)
    found = state.status(place, _cache(place, studies))
    click.echo(json.dumps(found, indent=1) if as_json else state.describe(found))


@click.command()
@_FOLDER
@click.option(
    "--config",
    "configs",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Keep this config's blocks too. May be repeated.",
)
@click.option("-n", "--dry-run", is_flag=True, help="Only say what would be removed.")
@click.option("-y", "--yes", is_flag=True, help="Also remove what exists nowhere else.")
def prune(folder: Path, configs: tuple[Path, ...], dry_run: bool, yes: bool) -> None:
    """Remove the cached blocks that the last run in DIR does not use.

    It first says what exists nowhere else, and on a terminal asks. Where it cannot ask, it leaves
    those values and configurations, unless --yes is given.
    """
    from spherehu.sweep.store.prune import plan_pruning, remove

    place, studies = _open(folder, *configs)
    place.read_run()
    place.lock()
    try:
        cache = _cache(place, studies)
        sweeps = [s for study in studies for s in (*study.sweeps.values(), *study.as_written())]
        spare, values, dear = plan_pruning(place, cache, sweeps)

        def amount(blocks: list["Block"]) -> str:
            size = sum(cache.sizes[block] for block in blocks)
            return f"{counted(len(blocks), 'block')}, {size / 1e6:,.1f} MB"

        for blocks, what in ((values, "the values of"), (dear, "the configurations of")):
            if blocks:
                samples = counted(sum(block.samples for block in blocks), "sample")
                click.echo(
                    f"warning: {what} {samples} exist nowhere else, and would have to be computed"
                    f" again ({amount(blocks)})",
                    err=True,
                )
        if not yes and sys.stdin.isatty():
            if (values or dear) and not dry_run and not click.confirm("Remove them too?", err=True):
                values, dear = [], []
        elif not yes and (values or dear):
            click.echo("note: what exists nowhere else stays; --yes removes it", err=True)
            values, dear = [], []
        done = f"{'would remove' if dry_run else 'removed'} {amount([*spare, *values, *dear])}"
        if not dry_run:
            remove(cache, [*spare, *values, *dear])
        click.echo(done)
    finally:
        place.unlock()
