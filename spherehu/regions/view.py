"""The options `region`, `exclude`, `detrend`, `surface` and `axes`, and what they do to a set."""

import contextlib
import copy
import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.errors import InputError, SpherehuWarning
from spherehu.numerics.ellipsoid import FEWEST, Ellipsoid, fit_ellipsoid
from spherehu.numerics.geometry import Array, with_antipodes
from spherehu.parts.own.finding import Functions
from spherehu.parts.parameters import AXES, DETREND
from spherehu.parts.specs import PART, SURFACE, WHOLE, Sample
from spherehu.regions.domain import Surface, on_ellipsoid, on_mesh
from spherehu.regions.hidden import FEWEST_MODES, modes_in_the_line
from spherehu.regions.outline import voids_of
from spherehu.regions.raster import rasterize
from spherehu.regions.scene import Scene
from spherehu.regions.shapes import Region, Shape, Stretched, with_opposites
from spherehu.regions.spelling import AUTO, ELLIPSOID, is_word, items, shape_of, surface_of

_EVERYWHERE = Region()
_ROUGHEST = 0.1  # rms distance from an ellipsoid, over its radius
_FARTHEST = 0.05  # from a mesh, over the root of its area
_MOST_STRAYS = 0.05


@dataclass(frozen=True)
class View:
    """As it stands, the whole sphere. With `is_auto`, each set's own outline bounds the region."""

    region: Region = _EVERYWHERE
    is_auto: bool = False
    detrend: int = 0
    surface: Surface | str | None = None
    axes: bool = False

    @classmethod
    def of(
        cls,
        region: Any = None,
        exclude: Any = None,
        detrend: Any = None,
        surface: Any = None,
        axes: Any = False,
        *,
        folders: Sequence[Path] = (Path(),),
        functions: Functions | None = None,
    ) -> "View":
        """From the options as the user gives them. This reads their files."""
        functions = functions or Functions(folders)
        with _naming("region"):
            given = [item for item in items(region) if not is_word(item, AUTO)]
            included = tuple(shape_of(item, folders, functions) for item in given)
        with _naming("exclude"):
            if any(is_word(item, AUTO) for item in items(exclude)):
                raise InputError("auto is a value of region, where it also finds the holes")
            excluded = tuple(shape_of(item, folders, functions) for item in items(exclude))
        with _naming("surface"):
            if surface is not None:
                surface = ELLIPSOID if is_word(surface, ELLIPSOID) else surface_of(surface, folders)
        part, is_auto = Region(included, excluded), len(given) < len(list(items(region)))
        if isinstance(surface, Surface) and (is_auto or part != _EVERYWHERE):
            raise InputError("a mesh is its own region; cut it to where the points can be")
        if (axes := bool(AXES.normalize(axes))) and surface:
            raise InputError("axes are directions, so they lie on no other surface")
        part = Region(with_opposites(included), with_opposites(excluded)) if axes else part
        part = _EVERYWHERE if _is_everywhere(part) else part
        return cls(part, is_auto, DETREND.normalize(detrend) or 0, surface, axes)

    def __bool__(self) -> bool:
        return self != View()

    @property
    def ground(self) -> str:
        has_part = self.is_auto or self.detrend or self.region != _EVERYWHERE
        return SURFACE if self.surface else PART if has_part else WHOLE

    @property
    def labels(self) -> dict[str, Any]:
        """The coordinates that the fits need to know of."""
        return {k: v for k, v in {"detrend": self.detrend, "axes": self.axes}.items() if v}

    @property
    def key(self) -> str:
        """A hash of all that decides what is seen; empty for the whole sphere as it is."""
        if not self:
            return ""
        shapes = [[s.key for s in own] for own in (self.region.included, self.region.excluded)]
        in_the_line = modes_in_the_line(self.detrend)
        meaning = (
            shapes,
            self.is_auto,
            self.detrend,
            self.surface and tuple(self.surface),
            self.axes,
            *([in_the_line] if in_the_line > FEWEST_MODES else []),
        )
        return hashlib.blake2b(repr(meaning).encode(), digest_size=12).hexdigest()

    def settled(self, sample: Sample) -> "View":
        """Without `auto`, if this set has no outline: the whole sphere then changes nothing."""
        if not self.is_auto or self.surface or sample.value.shape[1] != 3:
            return self
        sample = View(axes=self.axes).see(sample)
        return replace(self, is_auto=sample.shared(voids_of) is not None)

    def see(self, sample: Sample, always_a_scene: bool = False) -> Sample:
        """The points that count, with their `scene` unless they cover the whole sphere."""
        if sample.radii is not None and (self or sample.weights is not None):
            raise InputError(
                "discs are analysed on the whole sphere, with no weights, region, trend, surface or"
                " axes"
            )
        if self.axes:
            points, weights = with_antipodes(sample.value, sample.weights)
            sample = replace(sample, value=points, weights=weights)
        if self.ground == WHOLE and not always_a_scene:
            return sample
        if (dim := sample.value.shape[1] - 1) != 2:
            raise InputError(
                f"regions, trends and surfaces exist only in 3 dimensions, not on S^{dim}"
            )
        if isinstance(self.surface, Surface):
            return self._on_mesh(sample, self.surface)
        return self._on_ellipsoid(sample, _fitted(sample.value) if self.surface else None)

    def _on_ellipsoid(self, sample: Sample, ellipsoid: Ellipsoid | None) -> Sample:
        """Without one, on the sphere."""
        region: Shape = self.region
        unit, semiaxes = sample, np.ones(3)
        if ellipsoid:
            unit = replace(sample, value=ellipsoid.unit_vectors(sample.value))
            # Frames on one ellipsoid share its modes.
            semiaxes = (ellipsoid.semiaxes / ellipsoid.radius).round(5)
            if region != _EVERYWHERE:
                region = Stretched(region, (semiaxes[:, None] * ellipsoid.frame).tobytes())
        rows = _rows(region.contains(unit.value), sample)
        if self.is_auto and (voids := unit.shared(voids_of)):
            region = Region((region,), (voids,))
        domain = on_ellipsoid(region, tuple(semiaxes), self.detrend, len(rows), self.axes)
        points = unit.value if len(rows) == len(unit.value) else unit.value[rows]
        return _with_scene(sample, Scene(domain, points, _scaled(sample, rows), rows, ellipsoid))

    def _on_mesh(self, sample: Sample, surface: Surface) -> Sample:
        """Points beyond the rim of an open mesh are outside. All others must lie on it."""
        domain = on_mesh(surface, self.detrend)
        mesh, size = domain.mesh, np.sqrt(domain.whole_area)
        places = mesh.locate(sample.value)
        gaps = np.linalg.norm(places.interpolate(mesh.vertices) - sample.value, axis=1) / size
        is_beyond = (places.interpolate(mesh.free.astype(float)) < 1e-9) & (
            places.shares.min(axis=1) < 1e-100
        )
        is_far = gaps > _FARTHEST
        if (is_far & ~is_beyond).mean() > _MOST_STRAYS or (is_far | is_beyond).mean() > 0.99:
            raise InputError(
                f"the points do not lie on the mesh: half are over {np.median(gaps) * size:.3g}"
                f" from it, and its area is {size:.3g}²; are both in the same units and place?"
            )
        if strays := int((is_far & ~is_beyond).sum()):
            text = f"{strays:,} of the points lie far from the mesh, and are left out"
            warnings.warn(text, SpherehuWarning, stacklevel=2)
        rows = _rows(~is_far & (~is_beyond | (gaps < 1e-6)), sample)
        return _with_scene(sample, Scene(domain, sample.value[rows], _scaled(sample, rows), rows))


@contextlib.contextmanager
def _naming(option: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _is_everywhere(region: Region) -> bool:
    if region == _EVERYWHERE:
        return True
    if not region.contains(region.landmarks()).all():
        return False
    return not len(rasterize(region, 1000).edge) and not len(rasterize(region, 150_000).edge)


def _fitted(points: Array) -> Ellipsoid:
    if len(points) < FEWEST:
        raise InputError(f"an ellipsoid needs at least {FEWEST} points; got {len(points)}")
    if not (found := fit_ellipsoid(points)) or found.rms > _ROUGHEST:
        by = f": they stray by {found.rms:.0%} of its radius (rms)" if found else ""
        raise InputError(f"the points lie on no ellipsoid{by}; give the surface as a mesh")
    return found


def _rows(is_inside: Array, sample: Sample) -> Array:
    """A weight of 0 is a deleted row."""
    rows = np.flatnonzero(is_inside & (sample.weights is None or sample.weights != 0))
    if len(rows) < 2:
        raise InputError(
            f"the region holds {len(rows)} of the {len(is_inside):,} points; are both in the same"
            " coordinates?"
        )
    return rows


def _scaled(sample: Sample, rows: Array) -> Array:
    own = np.ones(len(rows)) if sample.weights is None else sample.weights[rows]
    return own / np.sqrt(np.mean(own**2))


def _with_scene(sample: Sample, scene: Scene) -> Sample:
    if len(scene.rows) == len(sample.value):  # what has been found for these points still holds
        seen = copy.copy(sample)
    else:
        weights = None if sample.weights is None else sample.weights[scene.rows]
        seen = replace(sample, value=sample.value[scene.rows], weights=weights)
    seen.scene = scene
    return seen
