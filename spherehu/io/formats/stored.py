"""What a file says about a packing, before any judgement of it."""

from dataclasses import dataclass

from spherehu.numerics.geometry import Array


@dataclass
class Stored:
    """Centres, and the box and the diameters if the file has them."""

    format: str
    centres: Array
    cell: Array | None = None
    diameters: Array | None = None
    phi: float | None = None  # as stated beside the file
    maybe_fractional: bool = False
    time: float | None = None
