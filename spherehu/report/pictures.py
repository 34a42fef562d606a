"""Figures and words for a page. A process that only passes them on needs no matplotlib."""

import base64
from collections.abc import Iterable
from typing import Any, NamedTuple


class Picture(NamedTuple):
    """A `Plot` for a page. Its `png` has 256 colours, and a third of the size of a full one."""

    name: str
    title: str
    caption: str
    png: bytes
    wide: bool

    @property
    def url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


class Gallery(NamedTuple):
    """Pictures for the page, and the content of their files by name."""

    pictures: list[Picture]
    files: dict[str, bytes]


class Words(NamedTuple):
    """What a study's page says of each sweep and of them all, whatever its pictures are."""

    texts: list[dict[str, Any]]
    overviews: list[dict[str, Any]]


def joined(parts: Iterable[Gallery]) -> Gallery:
    whole = Gallery([], {})
    for part in parts:
        whole.pictures.extend(part.pictures)
        whole.files.update(part.files)
    return whole
