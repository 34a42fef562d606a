"""What a folder's last run wanted, so that its state can be told without its config."""

import contextlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.io.write import write_atomically
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.config import Storage
from spherehu.sweep.store.blocks import FORMAT_1, Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder, stamp
from spherehu.sweep.store.location import location_of, parsed, read
from spherehu.sweep.store.record import Record


@dataclass
class Planned:
    """One sweep of the last run. If that was of format 1, it has no record."""

    folder: Folder
    name: str
    entry: dict[str, Any]

    @property
    def key(self) -> str:
        return self.entry["key"]

    @cached_property
    def record(self) -> Record | None:
        if "blocks" in self.entry:
            return None
        try:
            return Record.loads(self.folder.record(self.name, self.key).read_bytes())
        except (OSError, ValueError):
            raise InputError(f"the plan of {self.name} is lost; run the sweep again") from None

    def values(self) -> list[Block]:
        if self.record:
            return self.record.values()
        return [Block(key, 0, samples, (FORMAT_1,)) for key, samples in self.entry["blocks"]]

    def is_in(self, attributes: Mapping[str, Any]) -> bool:
        """Whether a store with these attributes is the one that the run set out to write."""
        fits_agree = attributes.get("fit_key") in (None, self.entry.get("fit_key"))
        return attributes.get("key") == self.key and fits_agree


def save_record(folder: Folder, sweep: Sweep) -> None:
    stamp(folder.record(sweep.name, sweep.key), Record.of(sweep)._asdict())


def save_plan(folder: Folder, sweeps: Mapping[str, Sweep], changed: Collection[str]) -> None:
    for name, sweep in sweeps.items():
        if name in changed or not parsed(read(folder.record(name, sweep.key))):
            save_record(folder, sweep)
    plan = {k: {"key": s.key, "fit": s.fit, "fit_key": s.fit_key} for k, s in sweeps.items()}
    write_atomically(folder.state / "plan.json", json.dumps(plan))


def load_plan(folder: Folder) -> dict[str, Planned]:
    try:
        plan = json.loads((folder.state / "plan.json").read_text())
    except (OSError, ValueError):
        raise InputError(f"{folder.root} holds no plan of a run; run the sweep again") from None
    return {name: Planned(folder, name, entry) for name, entry in plan.items()}


def _last_storage(folder: Folder) -> dict[str, Any]:
    with contextlib.suppress(InputError):  # a folder with nothing but stores
        return folder.read_run()["config"].get("storage", {})
    return {}


def open_folder(root: Path) -> Folder:
    """With the storage of its last run, if run.json tells enough to reach that."""
    storage = _last_storage(Folder(root))
    if not storage or storage["options"] or "***" in storage["url"]:
        return Folder(root)
    return Folder(root, location_of(Storage(url=storage["url"])))


def open_cache(folder: Folder) -> BlockCache:
    if folder.read_run()["config"].get("storage") and not folder.storage:
        raise InputError(
            "run.json keeps no options of the storage; add --config with the sweep's config"
        )
    return BlockCache(folder.cache)
