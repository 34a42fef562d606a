"""Which cached blocks are of no more use, and what would be lost with them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from spherehu.sweep.plan import format1
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.store.blocks import CHECKPOINT, CONFIGURATIONS, Block
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.copies import find
from spherehu.sweep.store.coverage import Coverage
from spherehu.sweep.store.damage import is_damaged
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.last_run import load_plan
from spherehu.sweep.store.manifests import is_manifest
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import store_record


def unused_blocks(folder: Folder, cache: BlockCache, sweeps: Sequence[Sweep] = ()) -> list[Block]:
    """Those that neither the last run nor `sweeps` would read."""
    plan = load_plan(folder).values()
    records = [*(planned.record for planned in plan), *map(Record.of, sweeps)]
    wanted = [block for planned in plan if not planned.record for block in planned.values()]
    for record in (record.at_most() for record in records if record):
        wanted += record.values()
        for block in record.configurations():
            wanted += [block, block._replace(parts=(CHECKPOINT,))]
    used = {holder for block in wanted for holder in cache.held.holders(block)}
    for series in (s for sweep in sweeps for s in sweep.series):
        used.update(cache.blocks_of(format1.series_key(series) or ""))
    return [block for block in cache.sizes if block not in used and not is_manifest(block)]


class Pruning(NamedTuple):
    """The unused blocks, by what removing them would cost.

    `spare` ones hold nothing that is not also in another block or in a store. `values` hold the
    only copy of some. `dear` ones hold the only copy of configurations that were worth keeping.
    """

    spare: list[Block]
    values: list[Block]
    dear: list[Block]


def plan_pruning(folder: Folder, cache: BlockCache, sweeps: Sequence[Sweep]) -> Pruning:
    unused = unused_blocks(folder, cache, sweeps)
    elsewhere, keys = Coverage(cache.sizes.keys() - set(unused)), {block.key for block in unused}
    for path in filter(None, (find(folder, path) for path in folder.stores())):
        held = record.values() if (record := store_record(path)) else []
        if any(block.key in keys for block in held) and not is_damaged(path):
            elsewhere.add_all(held)
    pruning = Pruning([], [], [])
    for block in unused:
        if not elsewhere.lacking(block):
            pruning.spare.append(block)
        elif block.parts[0] in (CONFIGURATIONS, CHECKPOINT):
            pruning.dear.append(block)
        else:
            pruning.values.append(block)
    return pruning


def remove(cache: BlockCache, blocks: Iterable[Block]) -> None:
    """These blocks, and what killed runs left half written."""
    cache.remove(blocks)
    for leftover in cache.root.glob("??/.*.partial") if isinstance(cache.root, Path) else ():
        leftover.unlink()
