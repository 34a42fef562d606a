"""Many plain decimal numbers at once, from bytes to the floats that `float` would give."""

from functools import cache
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array

MARGIN = 24  # bytes that must precede the first number, and the most digits in a run
_FARTHEST = 250  # powers of ten within which no term of a product leaves the range of floats
_TENS = np.array([10**k % 2**64 for k in range(MARGIN + 1)], np.uint64)
_EXACT_TENS = np.array([float(10**k) for k in range(23)])
_LAST_DIGITS = np.array([0x0F0F0F0F0F0F0F0F >> 8 * k << 8 * k for k in range(8, -1, -1)], np.uint64)


class Marks(NamedTuple):
    """The bytes of a text that are no digits: where they are, and what they are."""

    places: Array
    codes: Array


def marks_of(data: bytes) -> Marks:
    codes = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(codes - np.uint8(ord("0")) > 9)
    return Marks(places, codes.take(places))


def decimals(data: bytes, marks: Marks, before: Array, after: Array) -> Array:
    """The number between each two marks; NaN unless it is finite and spelt as -1.5 or 2E+03 is."""
    places, codes = marks
    starts, mark = places.take(before) + 1, before + 1
    code = codes.take(mark)
    is_negative = code == ord("-")
    has_sign = (is_negative | (code == ord("+"))) & (places.take(mark) == starts)
    mark += has_sign
    point = places.take(mark)
    has_point = codes.take(mark) == ord(".")
    mark += has_point
    end = places.take(mark)
    leading, trailing = point - starts - has_sign, end - point - has_point
    is_plain, power = leading + trailing > 0, -trailing
    is_short = (leading <= 19) & (trailing <= MARGIN)
    longer = np.flatnonzero((mark != after) & is_plain)
    if len(longer):
        exponent, is_plain[longer] = _exponents(data, marks, mark[longer], after[longer])
        power[longer] += exponent

    whole, _ = _digits(data, point, leading)
    fraction, fits = _digits(data, end, trailing)
    is_short &= ((leading + trailing <= 19) | (whole == 0)) & fits
    whole *= _TENS.take(trailing, mode="clip")
    whole += fraction
    whole *= is_short
    values, is_sure = _scaled(whole, power)
    values *= 1 - 2 * is_negative.view(np.int8)
    for k in np.flatnonzero(is_plain & ~(is_short & is_sure)).tolist():
        values[k] = float(data[starts[k] : places[after[k]]])
    values[~is_plain | np.isinf(values)] = np.nan
    return values


def _exponents(data: bytes, marks: Marks, mark: Array, after: Array) -> tuple[Array, Array]:
    """Those that begin at a mark, and whether they are exponents that end their field."""
    places, codes = marks
    start, end, sign = places.take(mark) + 1, places.take(after), codes.take(mark + 1)
    is_negative = sign == ord("-")
    has_sign = (is_negative | (sign == ord("+"))) & (places.take(mark + 1) == start)
    count = end - start - has_sign
    is_sound = (codes.take(mark) | 32 == ord("e")) & (mark + 1 + has_sign == after)
    is_sound &= (count > 0) & (count <= 8)
    size = _digits(data, end, count * is_sound)[0].astype(np.int64)
    return np.where(is_negative, -size, size), is_sound


def _digits(data: bytes, ends: Array, counts: Array) -> tuple[Array, Array | bool]:
    """The runs of digits that end there, as integers, and whether they are below 10¹⁹.

    Eight digits are one 64-bit word, in which three products join neighbours to 2, 4 and 8.
    """
    most = min(int(counts.max(initial=0)), MARGIN)
    if most <= 1:
        last = np.frombuffer(data, np.uint8).take(ends - 1) & 15
        return (last * counts).view(np.uint64), True
    size = -(-most // 8)
    windows = np.ndarray((len(data) - 8 * size + 1,), f"V{8 * size}", data, strides=(1,))
    words = windows[ends - 8 * size].view("<u8").reshape(-1, size)
    words &= _masks(size).take(counts, axis=0, mode="clip")
    for step, keep in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0)):
        words *= np.uint64((10**step << 8 * step) + 1)
        words >>= np.uint64(8 * step)
        if keep:
            words &= np.uint64(keep)
    total = words[:, 0]
    for column in words.T[1:]:
        total = total * _TENS[8] + column
    return total, size < 3 or words[:, 0] < 1000


@cache
def _masks(size: int) -> Array:
    """For each count of digits, the bits that hold their values in the last `size` words."""
    counts = np.arange(8 * size + 1)[:, None] - 8 * np.arange(size)[::-1]
    return _LAST_DIGITS.take(counts, mode="clip")


def _scaled(whole: Array, power: Array) -> tuple[Array, Array | bool]:
    """whole × 10^power, and whether that is sure to be the nearest float.

    A quotient of two exact floats is. Otherwise the product is formed to about 100 bits, by
    Dekker's method, and is sure unless it lies within that of halfway between two floats.
    """
    high = whole.astype(float)
    if whole.max(initial=0) <= 2**53 and -22 <= power.min(initial=0) <= power.max(initial=0) <= 0:
        return high / _EXACT_TENS.take(-power), True
    low = (whole - high.astype(np.uint64)).view(np.int64)
    entry = power + _FARTHEST
    ten, ten_rest, ten_a, ten_b = (row.take(entry, mode="clip") for row in _powers())
    (a, b), product = _halves(high), high * ten
    rest = a * ten_a - product
    for left, right in ((a, ten_b), (b, ten_a), (b, ten_b), (high, ten_rest), (low, ten)):
        rest += left * right
    doubt = product * 2.0**-95
    values = product + (rest + doubt)
    return values, (values == product + (rest - doubt)) & (abs(power) <= _FARTHEST)


def _halves(values: Array) -> tuple[Array, Array]:
    """Of 26 bits each, so that their products are exact."""
    spread = values * (2.0**27 + 1)
    upper = spread - (spread - values)
    return upper, values - upper


@cache
def _powers() -> tuple[Array, ...]:
    """Each power of ten as a float, what that leaves of it, and the float's halves."""
    nearest, rests = [], []
    for power in range(-_FARTHEST, _FARTHEST + 1):
        above, below = 10 ** max(power, 0), 10 ** max(-power, 0)
        nearest.append(above / below)
        top, bottom = nearest[-1].as_integer_ratio()
        rests.append((above * bottom - top * below) / (below * bottom))
    return np.array(nearest), np.array(rests), *_halves(np.array(nearest))
