"""The table of formats. Each is asked in turn if a file is its own; the last takes any text."""

from collections.abc import Generator
from importlib import import_module

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source
from spherehu.limits import MAX_FILE_BYTES

# The modules, each with its `FORMATS`: those with a magic number first, then the stricter texts.
_MODULES = (
    "xyzd",
    "numpy_files",
    "hierarchical",
    "spreadsheets",
    "arrow",
    "gsd",
    "astronomy",
    "meshes",
    "unreadable",
    "star",
    "structures",
    "json_files",
    "nested_lists",
    "lammps_dump",
    "lammps_data",
    "lattice_header",
    "gro",
    "xyz",
    "well_known_text",
    "text_meshes",
    "plain",
)


def format_of(source: Source, skip: int | None = None) -> Format:
    """The format that claims what follows the first `skip` lines."""
    if not source.head.strip() and len(source.head) < 4096:
        raise InputError("the file is empty, so it has no numbers")
    source.skip = min(skip or 0, MAX_FILE_BYTES)
    modules = (import_module(f"{__name__}.{name}") for name in _MODULES)
    found = next(kind for module in modules for kind in module.FORMATS if kind.claims(source))
    if skip and not found.has_lines:
        raise InputError(f"--skip leaves out lines of text, and this is {found.name}")
    return found


def frames_of(kind: Format, source: Source, variable: str | None) -> Generator[Frame, None, None]:
    """Whatever a format's library raises on a damaged file becomes an `InputError`."""
    try:
        for frame in kind.read(source, variable):
            if source.is_text and source.encoding != "utf-8" and kind.has_lines:
                head, comma, tail = frame.description.partition(", ")
                frame.description = f"{head} in {source.encoding}{comma}{tail}"
            yield frame
    except RecursionError:
        raise InputError(f"the {kind.name} is nested too deeply") from None
    except Exception as error:
        if isinstance(error, InputError) or not kind.has_library:
            raise
        raise InputError(f"the {kind.name} is damaged ({type(error).__name__}: {error})") from None
