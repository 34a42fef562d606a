"""Imports the user's modules from their text, apart from all other modules of the process."""

import __future__

import ast
import builtins
import functools
import importlib
import importlib.util
import os
import sys
import uuid
from collections.abc import Iterable, Mapping, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from spherehu.parts.own.modules import Module, find_own, gather
from spherehu.parts.own.reads import enclosing, unrecorded

_NUMBA_DECORATORS = {"jit", "njit", "vectorize", "guvectorize", "cfunc"}


class Importer:
    """Python's finder and loader for one copy of the user's modules.

    They go into a package of a new name, so that two studies, or two runs of one, never meet in a
    worker that serves both. A module that only shows as the code runs is looked for in `folders`.

    `inputs` has what each statement read as it ran, by the name of its module and its line.
    """

    def __init__(self, modules: Mapping[str, Module], folders: Sequence[Path]) -> None:
        self.modules, self.folders = dict(modules), list(folders)
        self.inputs: dict[tuple[str, int], list[str]] = {}
        self._package = f"_spherehu_own_{uuid.uuid4().hex}"
        self._sought: set[str] = set()
        spec = ModuleSpec(self._package, None, is_package=True)
        sys.modules[self._package] = importlib.util.module_from_spec(spec)
        sys.meta_path.insert(0, self)

    def close(self) -> None:
        """Let go of the modules, and so of the data that they hold."""
        sys.meta_path.remove(self)
        for name in [name for name in list(sys.modules) if name.startswith(self._package)]:
            del sys.modules[name]

    @property
    def loaded(self) -> dict[str, ModuleType]:
        """The modules that have been imported from their text so far."""
        names = (name for name, module in self.modules.items() if not module.is_compiled)
        found = ((name, sys.modules.get(f"{self._package}.{name}")) for name in names)
        return {name: module for name, module in found if module}

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        """Take the place of `importlib.import_module`."""
        is_own = not name.startswith(".") and self._is_own(name, ())
        return importlib.import_module(f"{self._package}.{name}" if is_own else name, package)

    def _import(
        self, name: str, scope: Any = None, local: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or not self._is_own(name, fromlist or ()):
            return builtins.__import__(name, scope, local, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", scope, local, fromlist)
        return module if fromlist else sys.modules[f"{self._package}.{name.partition('.')[0]}"]

    def _is_own(self, name: str, members: Iterable[str]) -> bool:
        top, wanted = name.partition(".")[0], {name, *(f"{name}.{member}" for member in members)}
        if (known := self.modules.get(top)) and known.is_compiled:
            return not known.is_package
        if unknown := wanted - self.modules.keys() - self._sought:
            self._sought |= unknown
            with unrecorded():
                spec = find_own(top, self.folders)
                found = gather(unknown, spec, self.folders) if spec else {}
                for new in sorted(found.keys() - self.modules.keys()):
                    self.modules[new] = module = found[new]
                    for recording in enclosing() if module.file else ():
                        recording.note("library" if module.is_compiled else "file", module.file)
        if top not in self.modules:
            self._sought -= set() if top in sys.modules else wanted  # `sys.path` may yet grow
            return False
        return not (self.modules[top].is_compiled and self.modules[top].is_package)

    def _module(self, full_name: str) -> Module | None:
        package, _, name = full_name.partition(".")
        if package == self._package and name not in self.modules:  # of a relative import
            self._is_own(name, ())
        return self.modules.get(name) if package == self._package else None

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not (module := self._module(name)):
            return None
        return ModuleSpec(name, self, is_package=module.is_package)  # type: ignore[arg-type]

    def get_source(self, name: str) -> str:
        return self.modules[name.partition(".")[2]].text

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.partition(".")[2]
        file, text, _, is_compiled = self.modules[name]
        if is_compiled:
            sys.modules[module.__name__] = _extension(name, file)
            return
        own = {**vars(builtins), "__import__": self._import, "_import_module": self.import_module}
        # A folder without __init__.py has no file. `inspect` passes over None, but fails on "".
        vars(module).update(__file__=file or None, __builtins__=own)
        order, flags = next((each.order for each in enclosing()[-1:]), []), 0
        for statement in _Adapter().visit(ast.parse(text, file)).body:
            tree, first = ast.fix_missing_locations(ast.Module([statement], [])), len(order)
            code = compile(tree, file, "exec", flags, dont_inherit=True)
            flags |= code.co_flags & __future__.annotations.compiler_flag
            exec(code, vars(module))
            self.inputs.setdefault((name, statement.lineno), []).extend(order[first:])


@functools.cache
def _extension(name: str, file: str) -> ModuleType:
    """Load compiled code under its real name, and only once, as most of it requires."""
    spec = importlib.util.spec_from_file_location(name, file) if os.path.exists(file) else None
    if not spec or not spec.loader or getattr(sys.modules.get(name), "__file__", None) == file:
        return importlib.import_module(name)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


class _Adapter(ast.NodeTransformer):
    """Sends `import_module` to the `Importer`, and drops numba's `cache=True`.

    That cache needs the file, and would miss an edit to a callee in another one.
    """

    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        if called in _NUMBA_DECORATORS:
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "cache"]
        elif ast.unparse(node.func) in ("importlib.import_module", "import_module"):
            node.func = ast.copy_location(ast.Name("_import_module", ast.Load()), node.func)
        return self.generic_visit(node)
