"""Hashes of values and of code, which decide what a rerun can reuse."""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import spherehu

_PACKAGE = Path(spherehu.__file__).parent
_IMPORT = re.compile(r"^\s*from (spherehu[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(*values: Any) -> str:
    """A hash of JSON-like values that does not depend on the order of keys."""
    return hashlib.blake2b(json.dumps(values, sort_keys=True).encode(), digest_size=12).hexdigest()


@cache
def _source(module: str) -> str | None:
    base = _PACKAGE.joinpath(*module.split(".")[1:])
    for path in (base.with_suffix(".py"), base / "__init__.py"):
        if module != "spherehu" and path.is_file():
            return path.read_text(encoding="utf-8")
    return None


def code_version(modules: Iterable[str]) -> str:
    """A hash of the source of these modules, and of all that they import from spherehu.

    A block is thus recomputed exactly when code that it may have run has changed.
    """
    sources: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in sources and (source := _source(module)) is not None:
            sources[module] = source
            for parent, names in _IMPORT.findall(source):
                waiting += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return digest(sources)


@cache
def folder_version(*folders: str) -> str:
    """A hash of every source file and template below these folders of the package."""
    files = (path for folder in folders for path in (_PACKAGE / folder).rglob("*"))
    kept = (
        p
        for p in files
        if p.suffix in (".py", ".html", ".js", ".css")
        and "_workflow" not in p.relative_to(_PACKAGE).parts
    )
    return digest({p.relative_to(_PACKAGE).as_posix(): p.read_text(encoding="utf-8") for p in kept})


def installation() -> str:
    """What a worker must share with the driver: the version, and the very same code."""
    return f"{spherehu.__version__} ({folder_version('.')[:8]})"
