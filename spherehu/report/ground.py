"""Pictures of what points lie on: a region of the sphere or another surface, and the trend."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgb

from spherehu.numerics.geometry import Array, from_angles, normalize
from spherehu.regions.scene import Scene
from spherehu.report import plots

_PIXELS = 500
_MOST_DOTS = 30_000
_OUTSIDE = 0.82  # its shade of grey
_COLOURS = "YlGn"


def region_map(scene: Scene, ax: Any) -> None:
    """In Hammer's projection, as `plots.map` has it."""
    x, y = np.meshgrid(np.linspace(-2, 2, 2 * _PIXELS), np.linspace(-1, 1, _PIXELS))
    is_on_map = (x / 2) ** 2 + y**2 < 1
    x, y = x[is_on_map] * np.sqrt(2), y[is_on_map] * np.sqrt(2)
    z = np.sqrt(1 - (x / 4) ** 2 - (y / 2) ** 2)
    places = from_angles(np.arccos(z * y), 2 * np.arctan2(z * x, 4 * z * z - 2))
    _shade(scene, ax, places, is_on_map, (-2, 2, -1, 1))
    plots.map(scene.points, ax, s=float(np.clip(3000 / scene.equivalent_n, 0.2, 8)), color="C0")


def is_compact(scene: Scene) -> bool:
    """Whether it lies on about one side of the sphere, and so is worth a closer look."""
    return bool(np.linalg.norm(scene.points.mean(axis=0)) > 0.4)


def region_close_up(scene: Scene, ax: Any, charges: Array) -> None:
    """In Lambert's equal-area projection about the points' middle, with north up."""
    middle = normalize(scene.points.mean(axis=0))
    east = normalize(np.cross([1e-9, 0, 1], middle))
    frame = np.array([east, np.cross(middle, east), middle])
    turned = scene.points[_some(scene)] @ frame.T
    flat = turned[:, :2] * np.sqrt(2 / (1 + turned[:, 2:]))
    reach = min(1.1 * abs(flat).max(), 2)
    x, y = np.meshgrid(*[np.linspace(-reach, reach, _PIXELS)] * 2)
    squares = (x * x + y * y)[is_on_map := x * x + y * y < 4]
    scale = np.sqrt(1 - squares / 4)
    places = np.column_stack([x[is_on_map] * scale, y[is_on_map] * scale, 1 - squares / 2]) @ frame
    _shade(scene, ax, places, is_on_map, (-reach, reach, -reach, reach))
    signs = np.sign(charges[_some(scene)])
    colours = np.array(["C0", "C3", "C1"])[signs]
    ax.scatter(*flat.T, s=_dot(scene) * (1 + abs(signs)), c=colours, linewidths=0)
    ax.set_axis_off()


def _some(scene: Scene) -> Array:
    return np.sort(np.random.default_rng(0).permutation(len(scene.points))[:_MOST_DOTS])


def _dot(scene: Scene) -> float:
    return float(np.clip(6000 / len(scene.points), 0.2, 12))


def _shade(scene: Scene, ax: Any, places: Array, is_on_map: Array, extent: Any) -> None:
    is_inside = scene.domain.pixels.region.contains(places)
    image = np.full(is_on_map.shape, np.nan)
    image[is_on_map] = np.where(is_inside, np.nan, _OUTSIDE)
    shown = {"origin": "lower", "extent": extent, "interpolation": "nearest", "zorder": -1}
    ax.imshow(image, cmap="gray", vmin=0, vmax=1, **shown)
    if scene.domain.degree:
        image = np.full(is_on_map.shape, np.nan)
        image[is_on_map] = np.where(is_inside, scene.relative_density(places), np.nan)
        ax.imshow(image, cmap=_COLOURS, norm=_range(scene), **shown)


def _range(scene: Scene) -> Normalize:
    """It ends above the highest density, so that the points show against any."""
    low, high = np.quantile(scene.relative_density(scene.points[_some(scene)]), [0.005, 0.995])
    return Normalize(low, high + (high - low) / 2)


def trend_key(scene: Scene, ax: Any) -> None:
    colours = ScalarMappable(scale := _range(scene), _COLOURS)
    bar = ax.figure.colorbar(colours, ax=ax, shrink=0.7, label="trend, over the mean density")
    bar.ax.set_ylim(top=float(scale.inverse(2 / 3)))


def surface_view(scene: Scene, ax: Any, side: int) -> None:
    """From the `side` +1 or −1, along about the direction in which the surface is thinnest."""
    mesh = scene.domain.mesh
    middle = np.average(mesh.positions, axis=0, weights=scene.domain.areas)
    frame = np.linalg.svd(mesh.positions - middle, full_matrices=False)[2]
    frame = np.array([[0.96, 0, 0.28], [-0.1, 0.93, 0.35], [-0.26, -0.37, 0.89]]) @ frame
    frame *= [[side], [1], [side]]
    corners = ((mesh.positions - middle) @ frame.T)[mesh.triangles]
    dots = (scene.places.interpolate(mesh.positions)[_some(scene)] - middle) @ frame.T
    light = 0.7 + 0.3 * abs(normalize(mesh.normals) @ frame[2])
    faces = np.full((len(light), 3), 0.97)
    if scene.domain.degree:
        key = ScalarMappable(_range(scene), _COLOURS)
        faces = key.to_rgba(scene.relative_density(mesh.vertices)[mesh.triangles].mean(axis=1))[
            :, :3
        ]
    # Points are small polygons among the triangles, so that those in front hide them.
    size = np.sqrt(scene.domain.areas.sum())
    turn = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    ring = size * np.sqrt(_dot(scene)) / 550 * np.column_stack([np.cos(turn), np.sin(turn)])
    shapes = [*corners[..., :2], *(dots[:, None, :2] + ring)]
    colours = np.vstack([faces * light[:, None], np.tile(to_rgb("C0"), (len(dots), 1))])
    order = np.argsort(np.append(corners[..., 2].mean(axis=1), dots[:, 2] + size / 40))
    style: dict[str, Any] = {
        "linewidths": 0,
        "antialiaseds": order >= len(corners),
        "rasterized": True,
    }
    ax.add_collection(
        PolyCollection([shapes[i] for i in order], facecolors=colours[order], **style)
    )
    ax.autoscale_view()
    ax.set(aspect="equal")
    ax.set_axis_off()
