"""What a function in the user's files depends on: the statements that it can reach.

Comments, docstrings, layout and the order of definitions do not count, nor does another function
in the same file. A statement that may have an effect as it runs on import always counts.
"""

import ast
import builtins
import symtable
from collections import Counter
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


def _run_on_import(module: Module) -> Iterator[ast.stmt]:
    for node in ast.parse(module.text, module.file).body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            yield from node.orelse
        elif not _is_docstring(node):
            yield node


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
    """A class may read a global and bind the same name, as in `sigma: float = sigma`."""
    read = (symbol for symbol in table.get_symbols() if symbol.is_referenced())
    own = {s.get_name() for s in read if s.is_global() or isinstance(table, symtable.Class)}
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
        for part in ast.walk(node):
            for alias in part.names if isinstance(part, ast.Import | ast.ImportFrom) else ():
                if isinstance(part, ast.ImportFrom):
                    base = absolute_name(part, home, module)
                    self.imports.append((alias.asname or alias.name, (base, alias.name)))
                else:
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

    def only_defines(self, libraries: set[str]) -> bool:
        """Whether it just binds names. To call on anything but these `libraries` may do more."""
        node, called = self.node, list[ast.expr]()
        if isinstance(node, _DEFINITIONS):
            called += [*node.decorator_list, *getattr(node, "bases", ())]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            parts = (part for target in targets for part in ast.walk(target))
            if any(isinstance(part, ast.Attribute | ast.Subscript) for part in parts):
                return False
            if not isinstance(node.value, ast.Lambda):
                called += [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
        else:
            return self.is_import
        return all(next(_dotted(each), ("str",))[0] in libraries for each in called)


class _Reach:
    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._statements = {
            name: [_Statement(node, name, module) for node in _run_on_import(module)]
            for name, module in modules.items()
        }
        self.words: set[str] = set()
        self._seen: set[Place | _Statement] = set()
        self._waiting: list[Place] = []

    def run(self, module: str, name: str) -> None:
        self._waiting.append((module, name))
        for statements in self._statements.values():
            imports = (pair for statement in statements for pair in statement.imports)
            libraries = {local for local, origin in imports if origin[0] not in self._statements}
            libraries |= set(vars(builtins)).difference(*(s.binds for s in statements))
            for statement in statements:
                if not statement.only_defines(libraries):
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
        binders = []  # in their order, as the last one wins
        for statement in self._statements[module]:
            for local, origin in statement.imports:
                if local == _ALL:
                    binders.append(origin[0])
                    self._waiting.append((origin[0], name, *attributes))
                elif name in (_ALL, local) and local in statement.binds:
                    binders.append(".".join(origin))
                    self._waiting.append((*origin, *attributes))
            if (name == _ALL or name in statement.binds) and not statement.is_import:
                binders.append("")
                self._take(statement)
        self.words.add(f"{name} is from {binders}")

    def _take(self, statement: _Statement) -> None:
        if statement not in self._seen:
            self._seen.add(statement)
            self._waiting += statement.uses

    def described(self, first: str) -> list[str]:
        """Definitions in any order, unless one replaces another; all else as it runs.

        The name of the `first` module does not count, so that its file can be renamed.
        """
        words = sorted(self.words)
        for module in sorted(self._statements, key=lambda name: (name != first, name)):
            taken = [statement for statement in self._statements[module] if statement in self._seen]
            names = Counter(name for statement in taken for name in statement.binds)
            sole = {s: s.node.name for s in taken if isinstance(s.node, _DEFINITIONS)}
            sole = {statement: name for statement, name in sole.items() if names[name] == 1}
            in_order = [s for s in taken if s not in sole] + sorted(sole, key=sole.__getitem__)
            home = "" if module == first else module
            words += [f"{home}: {' '.join(tokens(statement.node))}" for statement in in_order]
        return words


def reached(modules: Mapping[str, Module], module: str, name: str) -> list[str]:
    """In words, all that can change the result of the function `name` in `module`."""
    reach = _Reach(modules)
    reach.run(module, name)
    return reach.described(module)
