"""Arrays as short text for a page. `templates/decode.js` reads them."""

import base64
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from spherehu.numerics.geometry import Array, to_angles

Json = dict[str, Any]

BYTES_A_POINT = 3
_ANGLE_STEPS = 4096  # 12 bits each for the colatitude and the longitude
# For values and for their errors: the type of a code, and the steps in a factor of two.
_FINE, _COARSE = ("<i2", 400), ("u1", 8)


def as_json(content: object) -> str:
    """For a `<script>`, which no text within can end."""
    return htmlsafe_json_dumps(content, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def page_bytes(content: object) -> int:
    """What `content` takes as an item of a list, with its comma."""
    return len(as_json(content).encode()) + 1


def text_bytes(count: int) -> int:
    """What so many bytes add to a page, at most."""
    return 4 * -(-count // 3)


def typed(values: Array, dtype: str) -> Json:
    """The numbers as they are, in this type."""
    with np.errstate(over="ignore"):
        stored = np.ascontiguousarray(values, dtype)
    return {"type": stored.dtype.name, "bytes": base64.b64encode(stored.tobytes()).decode()}


def logarithmic(rows: Array, *, coarse: bool = False) -> Json:
    """Each row relative to a power of two above it, on a logarithmic scale.

    Two bytes hold a value to 0.09 % over 24 decades. One `coarse` byte holds an error to 4.5 % over
    9 decades. Smaller numbers become 0. The type's largest code is NaN; a negative one is a sign.
    """
    dtype, steps = _COARSE if coarse else _FINE
    missing = np.iinfo(dtype).max
    sizes = np.nan_to_num(abs(rows))
    powers = np.frexp(sizes.max(axis=-1, keepdims=True, initial=0))[1]
    with np.errstate(divide="ignore"):
        codes = np.rint(missing - 1 + steps * (np.log2(sizes) - powers)).clip(min=0)
    codes = np.where(np.isnan(rows), missing, np.copysign(codes, rows))
    return {
        "codes": typed(codes, dtype),
        "powers": typed(powers, "<i2"),
        "steps": steps,
        "missing": int(missing),
    }


def directions(points: Array) -> Json:
    """Unit vectors, each to within 0.05°."""
    colatitude, longitude = to_angles(points).T
    row = np.rint(colatitude / np.pi * (_ANGLE_STEPS - 1)).astype("<u4")
    column = (np.rint(longitude / (2 * np.pi) * _ANGLE_STEPS) % _ANGLE_STEPS).astype("<u4")
    codes = (row * _ANGLE_STEPS + column).astype("<u4")
    return typed(codes.view("u1").reshape(-1, 4)[:, :BYTES_A_POINT], "u1")
