"""Adds to cached blocks the variables that their parts have gained since they were written."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from spherehu.errors import InputError
from spherehu.parts.specs import padded
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.recipe import EXAMPLE
from spherehu.sweep.run.cores import Threads
from spherehu.sweep.run.tasks import Order, order_for
from spherehu.sweep.run.work import Request, Work, next_work, whole_requests
from spherehu.sweep.run.worker import carry_out
from spherehu.sweep.store.blocks import CONFIGURATIONS, Block, decode, encode
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.coverage import Coverage
from spherehu.sweep.store.hands import Hands


def add_gained_variables(
    sweep: Sweep, cache: BlockCache, hands: Hands, lacking: Collection[tuple[Block, str]]
) -> bool:
    """Write anew the blocks whose parts lack a variable, and tell whether any was written.

    Only kept configurations are measured, and those that are cheap to make again from their seed.
    """
    parts: dict[Block, list[str]] = defaultdict(list)
    for block, part in sorted(lacking):
        parts[block].append(part)
    requests = {request.series.key: request for request in whole_requests(sweep)}
    kept = Coverage(block for block in list(cache.sizes) if block.parts == (CONFIGURATIONS,))
    planned = {
        block: [work._replace(values=work.values._replace(parts=tuple(names))) for work in cheap]
        for block, names in parts.items()
        if (
            cheap := _cheap_work(
                requests[block.key]._replace(start=block.start, stop=block.stop), kept
            )
        )
    }
    calls = (
        (block, cache.read_bytes(block), _orders(work, cache)) for block, work in planned.items()
    )
    has_added = False
    for block, data in zip(planned, hands.map(_completed, calls), strict=True):
        if data:
            cache.write(block, data)
            has_added = True
    return has_added


def _cheap_work(request: Request, kept: Coverage) -> list[Work]:
    found = []
    while work := next_work(request, kept):
        found += [] if work.kept else [work]
        request = request._replace(start=work.values.stop)
    return found


def _orders(planned: Iterable[Work], cache: BlockCache) -> list[Order]:
    return [
        order_for(w, {w.source: cache.read_bytes(w.source)} if w.source else {}, Threads())
        for w in planned
    ]


def _completed(block: Block, data: bytes, orders: Sequence[Order]) -> bytes | None:
    """Return the block with any new variables beside its own, which stay as they are."""
    contents = decode(block, data)
    added: dict[str, dict[str, list[np.ndarray]]] = {part: {} for part in contents}
    for order in orders:
        outcome = carry_out(order, math.inf, None)
        if outcome.failure:
            raise InputError(f"a new variable of cached samples failed: {outcome.failure.cause}")
        for new in (made for made in outcome.blocks if made.key == block.key):
            for part, content in decode(new, outcome.blocks[new]).items():
                for name in sorted(content.arrays.keys() - {EXAMPLE, *contents[part].arrays}):
                    values = content.arrays[name]
                    rows = added[part].setdefault(name, [values[0] * np.nan] * block.samples)
                    rows[new.start - block.start : new.stop - block.start] = values
    for part, variables in added.items():
        arrays = {name: padded(rows) for name, rows in variables.items()}
        contents[part] = contents[part]._replace(arrays={**contents[part].arrays, **arrays})
    return encode(block, contents) if any(added.values()) else None
