"""What a function in the user's files depends on: the statements that it can reach.

Comments, docstrings, layout and the order of definitions do not count, nor does another function
in the same file. A statement that runs on import for its effect always counts.
"""

import ast
import symtable
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from spherehu.parts.own.modules import Module, absolute_name

_ALL = "*"
_REFLECTION = {"globals", "vars", "eval", "exec"}  # these can reach any name of their module
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)

Place = tuple[str, ...]  # a module's name, then a name in it, then that name's attributes


def tokens(node: Any) -> list[str]:
    """The tree without docstrings, in words that are the same in every version of Python."""
    if isinstance(node, list):
        return ["[", *(token for item in node for token in tokens(item)), "]"]
    if not isinstance(node, ast.AST):
        return [repr(node)]
    if _is_docstring(node):
        return []
    words = [type(node).__name__]
    for name, value in ast.iter_fields(node):
        if name not in ("ctx", "kind") and value not in (None, []):
            words += [name, *tokens(value)]
    return [*words, ";"]


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_script_part(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"


def _dotted(node: ast.AST) -> Iterator[Place]:
    """Each name in the tree, with the attributes that follow it."""
    attributes: list[str] = []
    while isinstance(node, ast.Attribute):
        attributes.insert(0, node.attr)
        node = node.value
    if isinstance(node, ast.Name):
        yield node.id, *attributes
    for child in ast.iter_child_nodes(node):
        yield from _dotted(child)


def _globals_used(table: symtable.SymbolTable) -> set[str]:
    own = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return own.union(*map(_globals_used, table.get_children()))


class _Statement:
    """One statement at the top of the module `home`."""

    def __init__(self, node: ast.stmt, home: str, module: Module) -> None:
        self.node, self.home = node, home
        self._table = symtable.symtable(ast.unparse(node), module.file, "exec")
        self.binds = {s.get_name() for s in self._table.get_symbols() if s.is_local()}
        self.is_import = isinstance(node, ast.Import | ast.ImportFrom)
        # For each name that it imports, at any depth: that name's origin, as a dotted path.
        self.imports: list[tuple[str, Place]] = []
        self.loads: list[str] = []
        for part in ast.walk(node):
            for alias in part.names if isinstance(part, ast.Import | ast.ImportFrom) else ():
                if isinstance(part, ast.ImportFrom):
                    self.loads.append(base := absolute_name(part, home, module))
                    self.imports.append((alias.asname or alias.name, (base, alias.name)))
                else:
                    self.loads.append(alias.name)
                    top = alias.name.partition(".")[0]
                    self.imports.append(
                        (alias.asname or top, (alias.name if alias.asname else top,))
                    )

    @cached_property
    def uses(self) -> set[Place]:
        """What it reads of its own module, and of those that it imports itself."""
        names, found = _globals_used(self._table), set[Place]()
        if names & _REFLECTION:
            found.add((self.home,))
        for name, *attributes in _dotted(self.node):
            if name in names:
                found.add((self.home, name, *attributes))
            found |= {(*origin, *attributes) for local, origin in self.imports if local == name}
        return found

    def only_defines(self, own_names: set[str]) -> bool:
        """Whether all that it does is to bind names. A decorator of the user's may do more."""
        node = self.node
        if isinstance(node, _DEFINITIONS):
            decorators = (place[0] for item in node.decorator_list for place in _dotted(item))
            return not own_names.intersection(decorators)
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            parts = (part for target in targets for part in ast.walk(target))
            return not any(isinstance(part, ast.Attribute | ast.Subscript) for part in parts)
        return self.is_import


class _Reach:
    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._statements = {
            name: [
                _Statement(node, name, module)
                for node in ast.parse(module.text, module.file).body
                if not _is_docstring(node) and not _is_script_part(node)
            ]
            for name, module in modules.items()
        }
        self.words: set[str] = set()
        self._seen: set[Place | _Statement] = set()
        self._waiting: list[Place] = []

    def run(self, module: str, name: str) -> None:
        self._waiting.append((module, name))
        for statements in self._statements.values():
            own = {name for s in statements if isinstance(s.node, _DEFINITIONS) for name in s.binds}
            for statement in statements:
                if not statement.only_defines(own):
                    self._take(statement)
        while self._waiting:
            if (place := self._waiting.pop()) not in self._seen:
                self._seen.add(place)
                self._follow(*place)

    def _follow(self, module: str, name: str = _ALL, *attributes: str) -> None:
        if module not in self._statements:  # a library's, which counts by its name alone
            self.words.add(".".join((module, name, *attributes)))
            return
        for inner in self._statements:
            if inner.rpartition(".")[0] == module and name in (_ALL, inner.rpartition(".")[2]):
                self._waiting.append((inner, *attributes))
        for statement in self._statements[module]:
            for local, origin in (
                statement.imports if statement.binds or statement.is_import else ()
            ):
                if local == _ALL:
                    self._waiting.append((origin[0], name, *attributes))
                elif name in (_ALL, local) and local in statement.binds:
                    self.words.add(f"{local} is {'.'.join(origin)}")
                    self._waiting.append((*origin, *attributes))
            if (name == _ALL or name in statement.binds) and not statement.is_import:
                self._take(statement)

    def _take(self, statement: _Statement) -> None:
        if statement not in self._seen:
            self._seen.add(statement)
            self._waiting += statement.uses

    def ordered(self, first: str) -> list[str]:
        """Definitions in any order, unless one replaces another; all else as it runs."""
        words = sorted(self.words)
        for module, statements in self._statements.items():
            taken = [statement for statement in statements if statement in self._seen]
            names = [name for statement in taken for name in statement.binds]

            def rank(statement: _Statement, names: list[str] = names) -> str:
                node = statement.node
                is_sole = isinstance(node, _DEFINITIONS) and names.count(node.name) == 1
                return getattr(node, "name", "") if is_sole else ""

            home = "" if module == first else module
            words += [f"{home}: {' '.join(tokens(s.node))}" for s in sorted(taken, key=rank)]
        return sorted(words, key=lambda word: word.partition(":")[0])


def reached(modules: Mapping[str, Module], module: str, name: str) -> list[str]:
    """In words, all that can change the result of the function `name` in `module`."""
    reach = _Reach(modules)
    reach.run(module, name)
    return reach.ordered(module)
