"""Figures once they are drawn. A process that only passes them on needs no matplotlib."""

import base64
from collections.abc import Iterable
from typing import NamedTuple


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


def joined(parts: Iterable[Gallery]) -> Gallery:
    whole = Gallery([], {})
    for part in parts:
        whole.pictures.extend(part.pictures)
        whole.files.update(part.files)
    return whole
