"""Which block holds which samples. Blocks of any size combine, and may overlap."""

import bisect
import itertools
import threading
from collections.abc import Iterable

from spherehu.sweep.store.blocks import Block

Piece = tuple[int, int, Block | None]


class Coverage:
    """For each key and part, ranges that do not overlap, each with the first block to hold it."""

    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        self._ranges: dict[tuple[str, str], list[tuple[int, int, Block]]] = {}
        self._lock = threading.RLock()  # stores are built while other sweeps still add blocks
        self.add_all(blocks)

    def copy(self) -> "Coverage":
        other = Coverage()
        with self._lock:
            other._ranges = {name: list(ranges) for name, ranges in self._ranges.items()}
        return other

    def add_all(self, blocks: Iterable[Block]) -> None:
        """Larger blocks first, so that as few as possible are in use."""
        for block in sorted(blocks, key=lambda b: (b.start, -b.stop, -len(b.parts), b.parts)):
            self.add(block)

    def add(self, block: Block) -> None:
        with self._lock:
            for part in block.parts:
                ranges = self._ranges.setdefault((block.key, part), [])
                if not ranges or ranges[-1][1] <= block.start:
                    ranges.append((block.start, block.stop, block))
                    continue
                for start, stop, holder in self.cover(block.key, part, block.start, block.stop):
                    if holder is None:
                        bisect.insort(ranges, (start, stop, block))

    def remove(self, gone: Iterable[Block], others: Iterable[Block]) -> None:
        """Take blocks out. `others` of the same keys may then hold their samples."""
        gone = set(gone)
        with self._lock:
            for name in {(block.key, part) for block in gone for part in block.parts}:
                self._ranges[name] = [r for r in self._ranges.get(name, ()) if r[2] not in gone]
            self.add_all(others)

    def cover(self, key: str, part: str, start: int, stop: int) -> list[Piece]:
        """The range in pieces, each with the block that holds it, or with None."""
        pieces: list[Piece] = []
        with self._lock:
            ranges = self._ranges.get((key, part), [])
            index = bisect.bisect_right(ranges, start, key=lambda held: held[1])
            while start < stop:
                first, last, block = ranges[index] if index < len(ranges) else (stop, stop, None)
                if first > start:
                    last, block = first, None
                else:
                    index += 1
                pieces.append((start, min(last, stop), block))
                start = last
        return pieces

    def holders(self, wanted: Block) -> set[Block]:
        """The blocks that `wanted` would be read from."""
        key, start, stop, parts = wanted
        return {b for part in parts for _, _, b in self.cover(key, part, start, stop) if b}

    def lacking(self, wanted: Block) -> list[Block]:
        """What no block holds of `wanted`, as ranges that each lack the same parts throughout."""
        key, start, stop, parts = wanted
        if start < stop and not any((key, part) in self._ranges for part in parts):
            return [wanted]
        edges: dict[int, set[str]] = {}
        for part in parts:
            for first, last, holder in self.cover(key, part, start, stop):
                if holder is None:
                    edges.setdefault(first, set()).add(part)
                    edges.setdefault(last, set()).add(part)
        found, missing = [], set[str]()
        for first, last in itertools.pairwise(sorted(edges)):
            missing ^= edges[first]  # each edge opens or closes a gap of its parts
            if missing:
                found.append(Block(key, first, last, tuple(p for p in parts if p in missing)))
        return found
