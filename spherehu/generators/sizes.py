"""For families that exist only at some sizes, numbered by one index."""

import bisect
from collections.abc import Callable
from typing import Any

from spherehu.errors import InputError, SizeError
from spherehu.limits import MAX_POINTS

LATTICE_MEASURES = ("structure_factor", "cap_variance", "local_order")


def by_index(
    name: str, index: str, size: Callable[[int, dict[str, Any]], int], first: int = 1
) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """A `Generator.complete` that takes n or the `index`; `size` must grow with the index."""

    def complete(cell: dict[str, Any]) -> dict[str, Any]:
        n, number = cell["n"], cell[index]
        if number is None:
            if n is None:
                raise InputError(f"{name} needs n or {index}")
            numbers = range(first, first + 3 * int(n**0.5) + 2)
            number = first + bisect.bisect_left(numbers, n, key=lambda i: size(i, cell))
            if size(number, cell) != n:
                near = (size(i, cell) for i in (max(number - 1, first), number))
                raise SizeError.nearest(name, n, near)
        return checked_size(name, {**cell, index: number}, size(number, cell))

    return complete


def checked_size(name: str, cell: dict[str, Any], size: int) -> dict[str, Any]:
    """The cell with n set to the `size` that its other values make."""
    if cell["n"] not in (None, size):
        raise InputError(
            f"these values of {name} make n = {size}, not {cell['n']}; give one or the other"
        )
    if size > MAX_POINTS:
        raise InputError(f"{name} would have {size:,} points; the limit is {MAX_POINTS:,}")
    return {**cell, "n": size}
