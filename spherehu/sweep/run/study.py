"""A whole config, checked, with the folder that its results go to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spherehu.sweep.plan.config import Config, check_config
from spherehu.sweep.plan.fingerprint import digest, folder_version
from spherehu.sweep.plan.grid import Sweep, plan_sweep
from spherehu.sweep.store.blocks import Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.stores import store_attributes


@dataclass
class Study:
    """`folders` are where relative paths are looked for: the config's own, then the caller's."""

    config: Config
    sweeps: dict[str, Sweep]
    folder: Folder
    folders: Sequence[Path]

    @classmethod
    def plan(cls, content: Mapping[str, Any], folders: Sequence[Path]) -> "Study":
        """Check everything, before anything runs."""
        config = check_config(content)
        if "://" in config.out:
            raise ValueError("the output folder must be local; give the URL as --storage")
        if config.storage and "://" not in config.storage.url:
            url = str(folders[-1] / Path(config.storage.url).expanduser())
            config = config.model_copy(
                update={"storage": config.storage.model_copy(update={"url": url})}
            )
        sweeps = {
            k: plan_sweep(k, given, config.seed, folders) for k, given in config.sweeps.items()
        }
        root = (folders[-1] / Path(config.out).expanduser()).resolve()
        if root.exists() and not root.is_dir():
            raise ValueError(f"the output folder {root} is a file")
        return cls(config, sweeps, Folder(root), folders)

    @cached_property
    def cache(self) -> BlockCache:
        try:
            return BlockCache(self.folder.cache, self.config.storage)
        except Exception as error:  # each fsspec back end has errors of its own
            raise ValueError(self.config.redact(f"cannot list the block cache: {error}")) from None

    def locate(self, path: str) -> str:
        """A file that the config names."""
        places = [folder / Path(path).expanduser() for folder in self.folders]
        return str(next((place for place in places if place.exists()), places[-1]))

    def fit_key(self, name: str) -> str:
        code = folder_version("fits", "theory", "sweep", "measures", "packings")
        return digest(self.sweeps[name].fit, code)

    def report_key(self) -> str:
        return digest(list(self.sweeps), folder_version("report"))

    def publish_key(self) -> str:
        return digest(self.config.storage and self.config.storage.url)

    def is_collected(self, sweep: Sweep) -> bool:
        """Whether samples.zarr holds exactly this sweep."""
        return store_attributes(self.folder.samples(sweep.name)).get("key") == sweep.key

    def missing(self, sweep: Sweep) -> int:
        """How many samples a run would compute."""
        if self.is_collected(sweep) and any(
            self.folder.work(sweep.name).glob(f"sampled-{sweep.key}-*")
        ):
            return 0
        return sum(gap.samples for block in wanted_blocks(sweep) for gap in self.cache.gaps(block))

    def dry_run(self) -> str:
        """What a run would do, in words."""
        missing = {name: self.missing(sweep) for name, sweep in self.sweeps.items()}
        lines = [
            f"{name}: {len(sweep.cells):,} cells, {missing[name]} of {sweep.samples} samples to"
            " compute"
            for name, sweep in self.sweeps.items()
        ]
        computed = sum(missing.values())
        reused = sum(sweep.samples for sweep in self.sweeps.values()) - computed
        return "\n".join([*lines, f"would compute {computed} samples and reuse {reused}"])


def wanted_blocks(sweep: Sweep) -> list[Block]:
    """Each series of the sweep, whole."""
    series = (series for cell in sweep.cells.values() for series in cell.series)
    return list(dict.fromkeys(Block(item.key, 0, item.samples) for item in series))
