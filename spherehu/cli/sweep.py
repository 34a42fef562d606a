"""`spherehu sweep`, `status` and `prune`."""

import json
from pathlib import Path
from typing import Any

import click

_FOLDER = click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@click.option("-o", "--out", metavar="DIR", help="Folder for the results.  [default: results]")
@click.option("-c", "--cores", type=click.IntRange(1), help="Local workers.  [default: all cores]")
@click.option(
    "--profile", default="default", help="default, slurm, slurm-dask, cloud, or a folder."
)
@click.option("--scheduler", help="Address or file of a running dask scheduler; implies cloud.")
@click.option("--storage", metavar="URL", help="Keep the block cache and the results here too.")
@click.option("-n", "--dry-run", is_flag=True, help="Say how many samples would be computed.")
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
    from spherehu.sweep.run.launch import launch, load_study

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
        click.echo(load_study(config, changes).dry_run())
        return 0
    return launch(config, changes, profile, cores, options)


def _studies(configs: tuple[Path, ...], folder: Path) -> list[Any]:
    from spherehu.sweep.run.launch import load_study

    return [load_study(config, {"out": str(folder)}) for config in configs]


@click.command()
@_FOLDER
@click.option("--config", type=click.Path(path_type=Path), help="For the options of its storage.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(folder: Path, config: Path | None, as_json: bool) -> None:
    """Say how far the sweeps in DIR have come."""
    from spherehu.sweep.run import status as state
    from spherehu.sweep.store.folder import Folder

    found = state.status(Folder(folder.resolve()), _studies((config,) if config else (), folder))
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
def prune(folder: Path, configs: tuple[Path, ...], dry_run: bool) -> None:
    """Remove the cached blocks that the last run in DIR does not use."""
    from spherehu.sweep.run import status as state
    from spherehu.sweep.store.folder import Folder

    count, size = state.prune(Folder(folder.resolve()), _studies(configs, folder), dry_run)
    click.echo(f"{'would remove' if dry_run else 'removed'} {count} blocks, {size / 1e6:,.1f} MB")
