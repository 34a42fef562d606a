"""How far a folder's sweeps have come."""

from pathlib import Path
from typing import Any

from spherehu.errors import counted
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import attributes_of, is_pointer, is_sound
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.last_run import Planned, load_plan
from spherehu.sweep.store.prune import unused_blocks
from spherehu.sweep.store.stores import METADATA


def _state(planned: Planned, store: Path) -> str:
    if not (attributes := attributes_of(planned.folder, store)):
        return "damaged" if (store / METADATA).exists() and not is_pointer(store) else "missing"
    if not planned.is_in(attributes):
        return "outdated"
    if not is_sound(planned.folder, store):
        return "damaged"
    return "complete" if attributes["complete"] else "partial"


def status(folder: Folder, cache: BlockCache) -> dict[str, Any]:
    """The state of the last run, of each of its sweeps, and of the cache."""
    run, plan, owner = folder.read_run(), load_plan(folder), folder.running()
    sweeps: dict[str, dict[str, Any]] = {}
    for name, planned in plan.items():
        blocks = planned.values()
        samples = sum(block.samples for block in blocks)
        missing = sum(gap.samples for block in blocks for gap in cache.held.lacking(block))
        sweeps[name] = {"samples": samples, "cached": samples - missing}
        for store in (folder.samples(name), folder.summary(name)):
            sweeps[name][store.name] = _state(planned, store)
    return {
        "status": "running" if owner else "killed" if run["status"] == "running" else run["status"],
        "owner": owner,
        "started": run["started"],
        "errors": run.get("errors", []),
        "sweeps": sweeps,
        "cache_bytes": sum(cache.sizes.values()),
        "unused_bytes": sum(cache.sizes[block] for block in unused_blocks(folder, cache)),
    }


def describe(state: dict[str, Any]) -> str:
    """`status` in words."""
    owner = f" ({state['owner']})" if state["owner"] else ""
    lines = [f"run started {state['started']}: {state['status']}{owner}"]
    for name, sweep in state["sweeps"].items():
        stores = ", ".join(f"{store} {sweep[store]}" for store in ("samples.zarr", "summary.zarr"))
        samples = counted(sweep["samples"], "sample", "")
        lines.append(f"{name}: {sweep['cached']} of {samples} cached; {stores}")
    lines += [f"error: {text}" for text in state["errors"]]
    unused = f"{state['unused_bytes'] / 1e6:,.1f} MB of it unused by this run"
    return "\n".join([*lines, f"cache: {state['cache_bytes'] / 1e6:,.1f} MB, {unused}"])
