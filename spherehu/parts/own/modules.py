"""Finds the user's modules, and reads them as text that can travel to a worker."""

import ast
import contextlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from spherehu.parts.own.reads import INSTALLED, fingerprint

# For each entry that the user's code has added to `sys.path`, the folder of that code.
ADDED_BY: dict[str, Path] = {}


class Module(NamedTuple):
    """A module's source. `file` is empty for a folder without `__init__.py`.

    One that `is_compiled` cannot travel: an extension, or a whole package that has one and is
    imported as it is. Its `text` is a statement with its fingerprint.
    """

    file: str
    text: str
    is_package: bool
    is_compiled: bool = False


def find_spec(name: str, folders: Sequence[Path]) -> ModuleSpec | None:
    """Find a top-level module in these folders, or where Python looks, and run no code.

    What another study's code has added to `sys.path` comes last, since it may have a namesake.
    """
    PathFinder.invalidate_caches()
    ours = (entry for entry in sys.path if entry not in ADDED_BY or ADDED_BY[entry] in folders)
    spec = PathFinder.find_spec(name, list(map(str, folders)))
    if spec and spec.origin:  # a mere folder of that name gives way to a real module
        return spec
    if (found := PathFinder.find_spec(name, list(ours))) and found.origin:
        return found
    with contextlib.suppress(ValueError):  # it is imported, but from no file
        return importlib.util.find_spec(name) or spec
    return spec


def _places(spec: ModuleSpec) -> list[str]:
    return list(spec.submodule_search_locations or [spec.origin or ""])


def is_portable(spec: ModuleSpec) -> bool:
    """Tell whether the module or package is nothing but Python text."""
    if spec.submodule_search_locations is None:
        return str(spec.origin).endswith(".py")
    files = (file for home in spec.submodule_search_locations for file in Path(home).rglob("*"))
    return not any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files)


def is_library(name: str, places: Iterable[str] = ()) -> bool:
    """Tell whether the module that lies in these places is Python's own, ours, or installed."""
    is_installed = any(map(INSTALLED.search, places))
    return is_installed or name.partition(".")[0] in (*sys.stdlib_module_names, "spherehu")


def find_own(name: str, folders: Sequence[Path]) -> ModuleSpec | None:
    """Find a top-level module if it is the user's, so that it is hashed and sent along."""
    spec = find_spec(name, folders) if name and not is_library(name) else None
    return spec if spec and any(_places(spec)) and not is_library(name, _places(spec)) else None


def absolute_name(node: ast.ImportFrom, name: str, module: Module) -> str:
    """The module that `from ... import` names, within the module `name`."""
    if not node.level:
        return node.module or ""
    parts = name.split(".")
    package = parts[: max(len(parts) - node.level + module.is_package, 0)]
    return ".".join(filter(None, [*package, node.module]))


def _imported(name: str, module: Module) -> Iterator[str]:
    """Every name that may be a module which it imports, at the top or in a function."""
    for node in ast.walk(ast.parse(module.text, module.file)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = absolute_name(node, name, module)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def _read(spec: ModuleSpec, is_whole: bool) -> Module:
    is_package = spec.submodule_search_locations is not None
    if is_whole or not (spec.origin or ".py").endswith(".py"):
        file = _places(spec)[0]
        return Module(file, f"compiled({fingerprint(f'library:{file}')!r})", is_package, True)
    text = importlib.util.decode_source(Path(spec.origin).read_bytes()) if spec.origin else ""
    return Module(spec.origin or "", text, is_package)


def _submodule(parent: ModuleSpec, name: str) -> ModuleSpec | None:
    for home in map(Path, parent.submodule_search_locations or ()):
        files = (home / f"{name}{suffix}" for suffix in (*EXTENSION_SUFFIXES, ".py"))
        for file in (home / name / "__init__.py", *files):
            if file.is_file():
                return importlib.util.spec_from_file_location(name, file)
        if name.isidentifier() and (home / name).is_dir():
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(home / name)]
            return spec
    return None


def gather(
    names: Iterable[str], top: ModuleSpec, folders: Sequence[Path], *, compiled: bool = True
) -> dict[str, Module]:
    """Read the modules of these names within `top`, and all of the user's that they import.

    A package with compiled parts is read module by module if it is `top` or lies in one of the
    `folders`, unless it is installed. Without `compiled`, such packages are left out.
    """
    specs: dict[str, ModuleSpec | None] = {top.name: top}
    modules: dict[str, Module] = {}
    waiting = list(names)
    while waiting:
        parts, parent = waiting.pop().split("."), None
        for depth, last in enumerate(parts, 1):
            if (full := ".".join(parts[:depth])) not in specs:
                specs[full] = _submodule(parent, last) if parent else find_own(last, folders)
            if not (parent := specs[full]):
                break
            if full not in modules:
                is_whole = depth == 1 and not is_portable(parent)
                if is_whole and not compiled:
                    break
                is_near = parent is top or Path(_places(parent)[0]).parent in folders
                is_whole &= not is_near or is_library(full, _places(parent))
                modules[full] = _read(parent, is_whole)
                waiting += _imported(full, modules[full])
            if modules[full].is_compiled:
                break
    return dict(sorted(modules.items()))
