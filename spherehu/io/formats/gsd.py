"""HOOMD's GSD trajectories, through gsd."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import import_extra
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.source import Source, require_rows
from spherehu.io.table import ColumnTable


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    hoomd = import_extra("gsd.hoomd", "molecules")
    with source.as_file() as path, hoomd.open(str(path), "r") as trajectory:
        file = trajectory.file
        for index in range(len(trajectory)):
            for name in (
                "particles",
                "bonds",
                "angles",
                "dihedrals",
                "impropers",
                "pairs",
                "constraints",
            ):
                if file.chunk_exists(index, f"{name}/N"):  # gsd fills in so many defaults
                    require_rows(int(file.read_chunk(index, f"{name}/N")[0]), 8)
            # Diameters that are not stored would be 1, which says nothing about the particles.
            has_sizes = any(file.chunk_exists(k, "particles/diameter") for k in (0, index))
            yield _frame(trajectory[index], has_sizes)


def _frame(snapshot: Any, has_sizes: bool) -> Frame:
    particles, (x, y, z, xy, xz, yz) = snapshot.particles, snapshot.configuration.box.tolist()
    columns = dict(zip("xyz", particles.position.T, strict=True))
    columns["type"] = np.array(particles.types)[particles.typeid]
    for name in ("typeid", "mass", "charge", "body", *(["diameter"] if has_sizes else [])):
        columns[name] = getattr(particles, name)
    shapes = [shape or {} for shape in particles.type_shapes or ()]  # hard particles' sizes
    are_spheres = all(s.get("type") == "Sphere" and "diameter" in s for s in shapes)
    if are_spheres and len(shapes) == len(particles.types):
        columns["diameter"] = np.array([shape["diameter"] for shape in shapes])[particles.typeid]
    cell = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
    is_box = x * y * z > 0 and (abs(particles.position @ np.linalg.inv(cell)) < 0.501).all()
    time = float(snapshot.configuration.step)
    return Frame(
        ColumnTable.of(columns), "GSD", xyz_from(0), cell=cell if is_box else None, time=time
    )


def _claims(source: Source) -> bool:
    return source.head.startswith(b"\xdf\x65" * 4)


FORMATS = (Format("GSD file", _claims, _read, has_library=True, has_lines=False),)
