"""Reading and writing point files."""

from spherehu.io.read import PointFile, read_file, read_points
from spherehu.io.write import write_points

__all__ = ["PointFile", "read_file", "read_points", "write_points"]
