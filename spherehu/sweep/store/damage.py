"""Finds the files of a store that are missing, or are not as they were written."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from spherehu.sweep.store.location import Location, parsed, read
from spherehu.sweep.store.stores import (
    METADATA,
    UNREADABLE,
    Nodes,
    has_checksums,
    open_array,
    store_attributes,
    store_nodes,
)

T = TypeVar("T")

_READERS = 8


def chunk_name(array: str, index: Sequence[int]) -> str:
    return "/".join([array, "c", *map(str, index)])


def _failing(check: Callable[[T], bool], files: Sequence[T]) -> list[T]:
    """Each is tried twice, since it may have been damaged only on its way here."""
    with ThreadPoolExecutor(_READERS) as pool:
        passed = list(pool.map(lambda file: check(file) or check(file), files))
    return [file for file, is_whole in zip(files, passed, strict=True) if not is_whole]


def _chunks(nodes: Nodes) -> Iterator[tuple[str, tuple[int, ...]]]:
    for name, node in nodes.items():
        try:
            sizes = zip(
                node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"], strict=True
            )
            counts = [range(math.ceil(length / max(size, 1))) for length, size in sizes]
        except UNREADABLE:  # a group, or an array that does not open
            continue
        yield from ((name, index) for index in itertools.product(*counts))


def damaged_chunks(store: Location, nodes: Nodes) -> set[str]:
    """Return the names of the chunks that fail their checksum or, having none, do not decode."""
    from numcodecs.checksum32 import CRC32C

    def is_whole(chunk: tuple[str, tuple[int, ...]]) -> bool:
        name, index = chunk
        try:
            if has_checksums(nodes[name]):
                return len(CRC32C().decode(read(store / chunk_name(name, index)) or b"")) > 0
            array = open_array(store, nodes, name)
            array[tuple(slice(i * n, i * n + n) for i, n in zip(index, array.chunks, strict=True))]
        except UNREADABLE:
            return False
        return True

    return {chunk_name(*chunk) for chunk in _failing(is_whole, list(_chunks(nodes)))}


def is_damaged(store: Location) -> bool:
    """Tell whether any chunk or metadata is lost or changed. An error of the storage is raised."""
    if not (store_attributes(store) and (nodes := store_nodes(store))):
        return True

    def is_as_copied(name: str) -> bool:
        left_out: dict[str, Any] = {"consolidated_metadata": None}
        return parsed(read(store / name / METADATA)) | left_out == nodes[name] | left_out

    return bool(_failing(is_as_copied, list(nodes)) or damaged_chunks(store, nodes))
