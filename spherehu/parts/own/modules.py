"""The user's modules as text, which can be imported where their files are not."""

import ast
import builtins
import hashlib
import importlib
import importlib.util
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_PREFIX = "_spherehu_own_"
_INSTALLED = {"site-packages", "dist-packages"}
_NUMBA_DECORATORS = {"jit", "njit", "vectorize", "guvectorize", "cfunc"}
_lock = threading.Lock()


class Module(NamedTuple):
    """`file` is empty for a folder without `__init__.py`."""

    file: str
    text: str
    is_package: bool


def find_spec(name: str, folders: Sequence[Path]) -> ModuleSpec | None:
    """Of a top-level module, in these folders or where Python looks. It runs no code."""
    PathFinder.invalidate_caches()
    spec = PathFinder.find_spec(name, list(map(str, folders)))
    if spec and spec.origin:  # a mere folder of that name gives way to a real module
        return spec
    try:
        return importlib.util.find_spec(name) or spec
    except ValueError:  # it is imported, but from no file
        return spec


def is_portable(spec: ModuleSpec) -> bool:
    """Whether the module or package is nothing but Python text, and not Python's own or ours."""
    if is_library(spec.name, ()):
        return False
    if spec.submodule_search_locations is None:
        return str(spec.origin).endswith(".py")
    files = (file for home in spec.submodule_search_locations for file in Path(home).rglob("*"))
    return not any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files)


def is_library(name: str, places: Iterable[str]) -> bool:
    """Whether the module that lies in these places is Python's own, ours, or installed."""
    is_installed = any(_INSTALLED.intersection(Path(place).parts) for place in places)
    return is_installed or name.partition(".")[0] in (*sys.stdlib_module_names, "spherehu")


def is_theirs(spec: ModuleSpec | None) -> bool:
    """Whether a top-level module is the user's, so that it is hashed and sent along."""
    if spec is None:
        return False
    places = spec.submodule_search_locations or [spec.origin or ""]
    return not is_library(spec.name, places) and is_portable(spec)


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


def _read(spec: ModuleSpec) -> Module:
    text = importlib.util.decode_source(Path(spec.origin).read_bytes()) if spec.origin else ""
    return Module(spec.origin or "", text, spec.submodule_search_locations is not None)


def _submodule(parent: ModuleSpec, name: str) -> ModuleSpec | None:
    for home in map(Path, parent.submodule_search_locations or ()):
        for file in (home / name / "__init__.py", home / f"{name}.py"):
            if file.is_file():
                return importlib.util.spec_from_file_location(name, file)
        if name.isidentifier() and (home / name).is_dir():
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(home / name)]
            return spec
    return None


def gather(name: str, top: ModuleSpec, folders: Sequence[Path]) -> "Bundle":
    """The module `name`, within `top`, and all modules of the user's that it imports."""
    specs: dict[str, ModuleSpec | None] = {top.name: top}
    modules: dict[str, Module] = {}
    waiting = [name]
    while waiting:
        parts, parent = waiting.pop().split("."), None
        for depth, last in enumerate(parts, 1):
            if (full := ".".join(parts[:depth])) not in specs:
                if parent:
                    specs[full] = _submodule(parent, last)
                else:
                    found = find_spec(last, folders) if last else None
                    specs[full] = found if is_theirs(found) else None
            if not (parent := specs[full]):
                break
            if full not in modules:
                modules[full] = _read(parent)
                waiting += _imported(full, modules[full])
    return Bundle(dict(sorted(modules.items())))


@dataclass(frozen=True)
class Bundle:
    """Modules by name. They are imported into a package of their own, which is named by their
    text, so that two studies, or two versions of one, never meet in a worker that serves both.
    """

    modules: Mapping[str, Module]

    @cached_property
    def _package(self) -> str:
        return _PREFIX + hashlib.blake2b(repr(self.modules).encode(), digest_size=8).hexdigest()

    @property
    def texts(self) -> dict[str, str]:
        return {module.file: module.text for module in self.modules.values()}

    def load(self, name: str) -> ModuleType:
        with _lock:
            if self._package not in sys.modules:
                spec = ModuleSpec(self._package, None, is_package=True)
                sys.modules[self._package] = importlib.util.module_from_spec(spec)
                sys.meta_path.insert(0, _Importer(self._package, self.modules))
        return importlib.import_module(f"{self._package}.{name}")


class _Importer:
    """Python's finder and loader for one bundle."""

    def __init__(self, package: str, modules: Mapping[str, Module]) -> None:
        self._package = package
        self._modules = {f"{package}.{name}": module for name, module in modules.items()}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        return importlib.util.spec_from_loader(name, self)  # type: ignore[arg-type]

    def is_package(self, name: str) -> bool:
        return self._modules[name].is_package

    def get_source(self, name: str) -> str:
        return self._modules[name].text

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        file, text, _ = self._modules[module.__name__]
        tree = _without_disk_cache(ast.parse(text, file))
        own_import = {**vars(builtins), "__import__": self._import}
        # A folder without __init__.py has no file. `inspect` passes over None, but fails on "".
        vars(module).update(__file__=file or None, __builtins__=own_import)
        exec(compile(tree, file, "exec", dont_inherit=True), vars(module))

    def _import(
        self, name: str, scope: Any = None, local: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = f"{self._package}.{name.partition('.')[0]}"
        if level or top not in self._modules:
            return builtins.__import__(name, scope, local, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", scope, local, fromlist)
        return module if fromlist else sys.modules[top]


def _without_disk_cache(tree: ast.Module) -> ast.Module:
    """numba's `cache=True` needs the file, and would miss an edit to a callee in another one."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if called in _NUMBA_DECORATORS:
                node.keywords = [keyword for keyword in node.keywords if keyword.arg != "cache"]
    return tree
