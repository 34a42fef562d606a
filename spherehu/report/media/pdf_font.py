"""The letters that a page uses of one font, as a Type 3 font whose text can be searched."""

import functools
import unicodedata
from typing import Any

from matplotlib.font_manager import get_font
from matplotlib.ft2font import Kerning, LoadFlags
from matplotlib.path import Path

from spherehu.report.media.pdf_syntax import Document, outline

_EM = 1000
_MOST_LETTERS = 256
_MOST_IN_A_MAP = 100


class Font:
    """`file` is the font's, and `name` its name on the page."""

    def __init__(self, file: str, name: str) -> None:
        self.name, self._file = name, file
        self._codes: dict[str, int] = {}

    def spell(self, text: str) -> str | None:
        """The operand of TJ; or None, if the text needs shaping or this font has no room for it."""
        kerns = _kerns(self._file, text)
        if kerns is None or len(self._codes.keys() | text) > _MOST_LETTERS:
            return None
        codes = (self._codes.setdefault(letter, len(self._codes)) for letter in text)
        spelt = "".join(f"{kern}{code:02x}" for kern, code in zip(kerns, codes, strict=True))
        return f"[<{spelt}>]"

    def add_to(self, document: Document) -> str:
        glyphs = [_glyph(self._file, letter) for letter in self._codes]
        names = [f"/uni{ord(letter):04X}" for letter in self._codes]
        shapes = (
            f"{name} {document.add('', shape)}"
            for name, (_, shape) in zip(names, glyphs, strict=True)
        )
        return document.add(
            f"/Type /Font /Subtype /Type3 /FontBBox [0 0 0 0] /FontMatrix [{1 / _EM} 0 0 {1 / _EM}"
            f" 0 0] /CharProcs << {' '.join(shapes)} >> /FirstChar 0 /LastChar {len(names) - 1}"
            f" /Encoding << /Type /Encoding /Differences [0 {' '.join(names)}] >>"
            f" /Widths [{' '.join(str(width) for width, _ in glyphs)}]"
            f" /ToUnicode {document.add('', self._meanings().encode())}"
        )

    def _meanings(self) -> str:
        pairs = [f"<{code:02x}> <{k.encode('utf-16-be').hex()}>" for k, code in self._codes.items()]
        maps = (pairs[at : at + _MOST_IN_A_MAP] for at in range(0, len(pairs), _MOST_IN_A_MAP))
        return (
            "/CIDInit /ProcSet findresource begin 12 dict begin begincmap /CMapName /Letters def"
            " /CMapType 2 def 1 begincodespacerange <00> <ff> endcodespacerange\n"
            + "".join(f"{len(each)} beginbfchar {' '.join(each)} endbfchar\n" for each in maps)
            + "endcmap CMapName currentdict /CMap defineresource pop end end"
        )

    @property
    def is_used(self) -> bool:
        return bool(self._codes)


def _loaded(file: str) -> Any:
    font = get_font(file)
    font.clear()
    font.set_size(_EM, 72)
    return font


@functools.cache
def _glyph(file: str, letter: str) -> tuple[int, bytes]:
    """Its width, and the operators that draw it."""
    font = _loaded(file)
    width = round(font.load_char(ord(letter), LoadFlags.NO_HINTING).linearHoriAdvance / 2**16)
    vertices, codes = font.get_path()
    if not len(codes):
        return width, f"{width} 0 0 0 0 0 d1".encode()
    low, high = vertices.min(axis=0) - 1, vertices.max(axis=0) + 1
    box = " ".join(f"{edge:.0f}" for edge in (*low, *high))
    return width, f"{width} 0 {box} d1\n{outline(Path(vertices, codes))}f".encode()


@functools.lru_cache(maxsize=2048)
def _kerns(file: str, text: str) -> list[str] | None:
    """What comes before each letter within the operand."""
    font = _loaded(file)
    indices = [font.get_char_index(ord(letter)) for letter in text]
    if not all(indices) or {"R", "AL", "NSM"} & set(map(unicodedata.bidirectional, text)):
        return None
    pairs = zip([0, *indices], indices, strict=False)
    shifts = (font.get_kerning(*pair, Kerning.UNSCALED) for pair in pairs)
    return [f">{-shift * _EM / font.units_per_EM:.0f}<" if shift else "" for shift in shifts]
