"""How far a folder's sweeps have come, and which of its cached blocks are still of use."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import Storage
from spherehu.sweep.run.study import Study, wanted_blocks
from spherehu.sweep.store.blocks import Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.stores import store_attributes


def save_plan(study: Study) -> None:
    """Record what the run wants, so that its state can be told without its config."""
    plan = {
        name: {"key": sweep.key, "blocks": [(b.key, b.stop) for b in wanted_blocks(sweep)]}
        for name, sweep in study.sweeps.items()
    }
    write_atomically(study.folder.state / "plan.json", json.dumps(plan))


def _plan(folder: Folder) -> dict[str, tuple[str, list[Block]]]:
    try:
        plan = json.loads((folder.state / "plan.json").read_text())
    except (OSError, ValueError):
        raise ValueError(f"{folder.root} holds no plan of a run; run the sweep again") from None
    return {k: (v["key"], [Block(key, 0, n) for key, n in v["blocks"]]) for k, v in plan.items()}


def _cache(folder: Folder, studies: list[Study]) -> BlockCache:
    if studies:
        return studies[0].cache
    storage = folder.read_run()["config"].get("storage")
    if storage and (storage["options"] or "***" in storage["url"]):
        raise ValueError(
            "run.json keeps no options of the storage; add --config with the sweep's config"
        )
    return BlockCache(folder.cache, storage and Storage(url=storage["url"]))


def _unused(cache: BlockCache, wanted: Iterable[Block]) -> list[Block]:
    used = {holder for block in wanted for _, holder in cache.cover(block)}
    return [block for block in cache.sizes if block not in used]


def status(folder: Folder, studies: list[Study]) -> dict[str, Any]:
    """The state of the last run, of each of its sweeps, and of the cache."""
    run, plan, cache = folder.read_run(), _plan(folder), _cache(folder, studies)
    owner = folder.running()
    sweeps: dict[str, dict[str, Any]] = {}
    for name, (key, blocks) in plan.items():
        samples = sum(block.samples for block in blocks)
        missing = sum(gap.samples for block in blocks for gap in cache.gaps(block))
        sweeps[name] = {"samples": samples, "cached": samples - missing}
        for store in (folder.samples(name), folder.summary(name)):
            found = store_attributes(store).get("key")
            sweeps[name][store.name] = (
                "complete" if found == key else "outdated" if found else "missing"
            )
    unused = _unused(cache, (block for _, blocks in plan.values() for block in blocks))
    return {
        "status": "running" if owner else "killed" if run["status"] == "running" else run["status"],
        "owner": owner,
        "started": run["started"],
        "errors": run.get("errors", []),
        "sweeps": sweeps,
        "cache_bytes": sum(cache.sizes.values()),
        "unused_bytes": sum(cache.sizes[block] for block in unused),
    }


def describe(state: dict[str, Any]) -> str:
    """`status` in words."""
    owner = f" ({state['owner']})" if state["owner"] else ""
    lines = [f"run started {state['started']}: {state['status']}{owner}"]
    for name, sweep in state["sweeps"].items():
        stores = ", ".join(f"{store} {sweep[store]}" for store in ("samples.zarr", "summary.zarr"))
        lines.append(f"{name}: {sweep['cached']} of {sweep['samples']} samples cached; {stores}")
    lines += [f"error: {text}" for text in state["errors"]]
    unused = f"{state['unused_bytes'] / 1e6:,.1f} MB of it unused by this run"
    return "\n".join([*lines, f"cache: {state['cache_bytes'] / 1e6:,.1f} MB, {unused}"])


def prune(folder: Folder, studies: list[Study], dry_run: bool) -> tuple[int, int]:
    """Remove the blocks that neither the last run nor `studies` use; give their count and bytes."""
    wanted = [block for _, blocks in _plan(folder).values() for block in blocks]
    wanted += [
        b for study in studies for sweep in study.sweeps.values() for b in wanted_blocks(sweep)
    ]
    folder.lock()
    try:
        cache = _cache(folder, studies)
        unused = _unused(cache, wanted)
        size = sum(cache.sizes[block] for block in unused)
        if not dry_run:
            cache.remove(unused)
            for leftover in Path(cache.root).glob("??/.*.partial") if cache.is_local else ():
                leftover.unlink()
    finally:
        folder.unlock()
    return len(unused), size
