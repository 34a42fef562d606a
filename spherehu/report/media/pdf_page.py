"""A PDF page that is drawn on in pixels, beside Agg. It knows no hatches and no Gouraud shading.

matplotlib's own needs a second pass over the figure, which takes longer than the first.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.path import Path

from spherehu.report.media import DPI
from spherehu.report.media.pdf_font import Font
from spherehu.report.media.pdf_syntax import Document, outline

_POINT = DPI / 72
_CAPS = {"butt": 0, "round": 1, "projecting": 2}
_JOINS = {"miter": 0, "round": 1, "bevel": 2}
_PAINTS = {(True, True): "B", (True, False): "f", (False, True): "S", (False, False): ""}
_BEYOND = 100  # pixels around the page, outside of which nothing is kept


class Page(RendererBase):
    def __init__(self, width: int, height: int) -> None:
        super().__init__()
        self._size, self._document = (width, height), Document()
        self._box = -_BEYOND, -_BEYOND, width + _BEYOND, height + _BEYOND
        self._operators = [f"{1 / _POINT:.8f} 0 0 {1 / _POINT:.8f} 0 0 cm"]
        self._resources: dict[str, dict[str, str]] = defaultdict(dict)  # names by their objects
        self._markers: dict[str, str] = {}
        self._fonts: dict[str, Font] = {}

    def points_to_pixels(self, points: Any) -> Any:
        return points * _POINT

    def flipy(self) -> bool:
        return False

    def _name(self, kind: str, value: str) -> str:
        names = self._resources[kind]
        return names.setdefault(value, f"/{kind[0]}{len(names)}")

    def _style(self, gc: Any, face: Any, *, has_edge: bool = True) -> tuple[str, str]:
        """The operators that set the state, and the one that paints."""
        *edge, edge_alpha = gc.get_rgb()
        face_alpha = 0 if face is None else face[3] if len(face) > 3 else 1
        if gc.get_forced_alpha() and face is not None:
            face_alpha = gc.get_alpha()
        has_edge = has_edge and gc.get_linewidth() > 0 and edge_alpha > 0
        state = ["q"]
        if (box := gc.get_clip_rectangle()) is not None:
            state.append("{:.2f} {:.2f} {:.2f} {:.2f} re W n".format(*box.bounds))
        if (clip := gc.get_clip_path())[0] is not None:
            state.append(f"{outline(*clip)}W n")
        if 0 < face_alpha < 1 or (has_edge and edge_alpha < 1):
            alphas = f"<< /ca {face_alpha:.3f} /CA {edge_alpha:.3f} >>"
            state.append(f"{self._name('ExtGState', alphas)} gs")
        if face_alpha:
            state.append("{:.3f} {:.3f} {:.3f} rg".format(*face))
        if has_edge:
            state.append("{:.3f} {:.3f} {:.3f} RG".format(*edge))
            ends = f"{_CAPS[gc.get_capstyle()]} J {_JOINS[gc.get_joinstyle()]} j"
            state.append(f"{gc.get_linewidth() * _POINT:.3f} w {ends}")
            offset, dashes = gc.get_dashes()
            if dashes is not None:
                lengths = " ".join(f"{dash * _POINT:.3f}" for dash in dashes)
                state.append(f"[{lengths}] {offset * _POINT:.3f} d")
        return " ".join(state), _PAINTS[bool(face_alpha), bool(has_edge)]

    def draw_path(self, gc: Any, path: Path, transform: Any, rgbFace: Any = None) -> None:
        state, paint = self._style(gc, rgbFace)
        cleaning = {"clip": self._box, "simplify": path.should_simplify} if paint == "S" else {}
        if paint and (shape := outline(path, transform, **cleaning)):
            self._operators.append(f"{state}\n{shape}{paint} Q")

    def draw_markers(
        self,
        gc: Any,
        marker_path: Path,
        marker_trans: Any,
        path: Path,
        trans: Any,
        rgbFace: Any = None,
    ) -> None:
        state, paint = self._style(gc, rgbFace)
        places = trans.transform(path.vertices)
        places = places[((places > self._box[:2]) & (places < self._box[2:])).all(axis=1)]
        if not (paint and len(places) and (shape := outline(marker_path, marker_trans))):
            return
        if (marker := shape + paint) not in self._markers:
            reach = abs(marker_trans.transform(marker_path.vertices)).max() + _BEYOND / 10
            form = "/Subtype /Form /BBox [-{0} -{0} {0} {0}]".format(math.ceil(reach))
            self._markers[marker] = self._name("XObject", self._document.add(form, marker.encode()))
        stamps = f"q 1 0 0 1 %.2f %.2f cm {self._markers[marker]} Do Q\n" * len(places)
        self._operators.append(f"{state}\n{stamps % tuple(places.ravel().tolist())}Q")

    def draw_path_collection(
        self,
        gc: Any,
        master_transform: Any,
        paths: Any,
        all_transforms: Any,
        offsets: Any,
        offset_trans: Any,
        facecolors: Any,
        *styles: Any,
        **options: Any,
    ) -> None:
        """Lines that look alike, such as error bars, become one path."""
        is_each_own = len(all_transforms) or len(facecolors) or len(offsets) > 1
        if not is_each_own and all(len(style) < 2 for style in styles[:3]):
            paths = [Path.make_compound_path(*paths)]
        places = all_transforms, offsets, offset_trans
        super().draw_path_collection(
            gc, master_transform, paths, *places, facecolors, *styles, **options
        )

    def draw_image(self, gc: Any, x: float, y: float, im: Any, transform: Any = None) -> None:
        if not im.size:
            return
        (height, width), rows = im.shape[:2], np.asarray(im)[::-1]
        kind = f"/Subtype /Image /Width {width} /Height {height} /BitsPerComponent 8 /ColorSpace"
        mask = ""
        if rows[..., 3].min() < 255:
            mask = f"/SMask {self._document.add(f'{kind} /DeviceGray', rows[..., 3].tobytes())}"
        image = self._document.add(f"{kind} /DeviceRGB {mask}", rows[..., :3].tobytes())
        state, _ = self._style(gc, (0, 0, 0), has_edge=False)
        place = f"{width} 0 0 {height} {x:.2f} {y:.2f} cm"
        self._operators.append(f"{state} {place} {self._name('XObject', image)} Do Q")

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if (file := findfont(prop)) not in self._fonts:
            self._fonts[file] = Font(file, f"/F{len(self._fonts)}")
        if ismath or not (spelt := self._fonts[file].spell(s)):
            pen = self.new_gc()
            pen.copy_properties(gc)
            super().draw_text(pen, x, y, s, prop, angle, ismath)  # as outlines
            return
        state, _ = self._style(gc, gc.get_rgb(), has_edge=False)
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        self._operators.append(
            f"{state} BT {self._fonts[file].name} {prop.get_size_in_points() * _POINT:.3f} Tf"
            f" {cos:.5f} {sin:.5f} {-sin:.5f} {cos:.5f} {x:.2f} {y:.2f} Tm {spelt} TJ ET Q"
        )

    def file(self) -> bytes:
        """It has no date, so the same figure gives the same bytes."""
        document = self._document
        for font in self._fonts.values():
            if font.is_used:
                self._resources["Font"][font.add_to(document)] = font.name
        resources = " ".join(
            f"/{kind} << {' '.join(f'{name} {value}' for value, name in names.items())} >>"
            for kind, names in self._resources.items()
        )
        contents = document.add("", "\n".join(self._operators).encode())
        width, height = (pixels / _POINT for pixels in self._size)
        page = document.add(
            f"/Type /Page /Parent {document.ahead(1)} /MediaBox [0 0 {width:.3f} {height:.3f}]"
            f" /Resources << {resources} >> /Contents {contents}"
        )
        pages = document.add(f"/Type /Pages /Kids [{page}] /Count 1")
        return document.file(document.add(f"/Type /Catalog /Pages {pages}"))
