"""Names and values as a reader sees them, and as a file's name may hold them."""

import hashlib
import re
from collections.abc import Sequence

_PLAIN_NAME = re.compile(r"[A-Za-z0-9_]{1,40}")


def symbol(name: str) -> str:
    return "N" if name == "n" else name


def shortened(text: str, most: int = 40) -> str:
    """On one line, and without its middle if it is long, since paths differ at either end.

    >>> shortened("runs/a very long name/T0.5", 12)
    'runs/…e/T0.5'
    """
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def folded(labels: str, width: int) -> str:
    """Labels that are joined by commas, each on its own line if one line would be too long."""
    if len(labels) <= width:
        return labels
    return ",\n".join(shortened(part, width) for part in labels.split(", ")[:4])


def label(name: str, value: object) -> str:
    """`N = 100`, `alpha = 0.5`: one parameter, as legends show it."""
    return f"{shortened(symbol(name))} = {shortened(texts_of([value])[0])}"


def texts_of(values: Sequence[object]) -> list[str]:
    """Distinct values, with six digits, or as many more as tell them apart.

    >>> texts_of([0.1 + 0.2, float("nan"), True]), texts_of([1e6 + 1, 1e6 + 2])
    (['0.3', 'none', 'true'], ['1000001', '1000002'])
    """

    def text(value: object, digits: int) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float):
            return f"{value:.{digits}g}" if value == value else "none"
        return str(value)

    for digits in range(6, 18):
        texts = [text(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def file_word(name: str, others: Sequence[str]) -> str:
    """`name` as part of a file's name, which differs from that of `others` even without case.

    >>> file_word("T", ["T", "n"]), file_word("../T", []), file_word("T", ["T", "t"])
    ('T', 'T-0cfb16bd', 'T-e632b709')
    """
    has_twin = any(other != name and other.lower() == name.lower() for other in others)
    if _PLAIN_NAME.fullmatch(name) and not has_twin:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return "-".join([*_PLAIN_NAME.findall(name)[:1], digest])
