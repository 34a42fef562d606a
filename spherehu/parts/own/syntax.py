"""What a function in the user's files depends on: the statements that it can reach.

Comments, docstrings, layout and the order of definitions do not count, nor does another function
in the same file. A statement that may have an effect as it runs on import always counts.
"""

import ast
import builtins
import copy
import re
import symtable
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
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
            yield from (ast.copy_location(inner, node) for inner in node.orelse)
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


def _only_assigns(node: ast.stmt) -> bool:
    """Tell whether it is an assignment, or a `with` around nothing else."""
    if isinstance(node, ast.With):
        return all(map(_only_assigns, node.body))
    targets = node.targets if isinstance(node, ast.Assign) else [getattr(node, "target", None)]
    is_plain = all(isinstance(target, ast.Name | ast.Tuple) for target in targets)
    return is_plain and isinstance(node, ast.Assign | ast.AnnAssign)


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

    @cached_property
    def strings(self) -> set[str]:
        """The texts that it spells out, but for docstrings."""
        nodes = list(ast.walk(self.node))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
        return {node.value for node in constants if isinstance(node.value, str)}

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


class Reach:
    """The statements that the function `name` in `module` can reach by naming them.

    `libraries` are the top-level names of the other modules that they use.
    """

    def __init__(self, modules: Mapping[str, Module], module: str, name: str) -> None:
        self._statements = {
            home: [_Statement(node, home, source) for node in _run_on_import(source)]
            for home, source in modules.items()
        }
        self._first, self._words, self.libraries = module, set[str](), set[str]()
        self._seen: set[Place | _Statement] = set()
        self._start, self._effects = (module, name), set[_Statement]()
        self._waiting: list[Place] = [self._start]
        for statements in self._statements.values():
            imports = (pair for statement in statements for pair in statement.imports)
            libraries = {local for local, origin in imports if origin[0] not in self._statements}
            libraries |= set(vars(builtins)).difference(*(s.binds for s in statements))
            for statement in statements:
                if not statement.only_defines(libraries):
                    self._effects.add(statement)
                    self._take(statement)
        self._run()

    @property
    def statements(self) -> list[_Statement]:
        """Those that are reached, module by module in their order."""
        return [s for own in self._statements.values() for s in own if s in self._seen]

    def follow_strings(self) -> None:
        """Reach also what is looked up by a name within a text, as in `query("z > @CUT")`.

        A function's name often stands in a message, so it counts only after an @ or before a (.
        """
        before = None
        while before != (before := len(self._seen)):
            for statement in self.statements:
                home, text = statement.home, " ".join(statement.strings)
                named, called = set(re.findall(r"\w+", text)), re.findall(r"@(\w+)|(\w+)\(", text)
                for other in self._statements[home]:
                    if isinstance(other.node, _DEFINITIONS) or other.is_import:
                        found = other.binds.intersection(map("".join, called))
                    else:
                        found = other.binds & named
                    self._waiting += [(home, name) for name in found]
                if (home, "sys", "modules") in statement.uses:
                    self._waiting.append((home,))
            self._run()

    def _from(self, *starts: Place | _Statement) -> "Reach":
        """Return what these names or statements reach, without the statements that always count."""
        part = copy.copy(self)
        part._words, part.libraries, part._seen = set(), set(), set()
        for start in starts:
            if isinstance(start, tuple):
                part._waiting.append(start)
            else:
                part._take(start)
        part._run()
        part.follow_strings()
        return part

    def _names(self) -> set[Place]:
        """Return the names that it reaches, but for those that only stand for another module's."""
        imports = (s for own in self._statements.values() for s in own if s.is_import)
        names = {place[:2] for place in self._seen if isinstance(place, tuple)}
        return names - {(statement.home, name) for statement in imports for name in statement.binds}

    def narrowed(self, is_mutable: Callable[[Place], bool]) -> "Reach":
        """Leave out assignments that neither bind nor can change a name that the function needs."""
        starts: list[Place | _Statement] = [self._start]
        others = {s: self._from(s) for s in self.statements if s in self._effects}
        while True:
            part = self._from(*starts)
            exposed = set(filter(is_mutable, part._names()))
            found = [
                statement
                for statement, own in others.items()
                if not _only_assigns(statement.node)
                or exposed & own._names()
                or any("Global" in tokens(inner.node) for inner in own.statements)
            ]
            if len(found) < len(starts):
                return part
            starts[1:] = found

    def using(self, libraries: Collection[str]) -> list[_Statement]:
        """Return the reached statements that may call one of these libraries."""
        statements = self.statements if self.libraries.intersection(libraries) else ()
        return [s for s in statements if self._from(s).libraries.intersection(libraries)]

    def _run(self) -> None:
        while self._waiting:
            if (place := self._waiting.pop()) not in self._seen:
                self._seen.add(place)
                self._follow(*place)

    def _follow(self, module: str, name: str = _ALL, *attributes: str) -> None:
        if module not in self._statements:  # a library's, which counts by its name alone
            self._words.add(".".join((module, name, *attributes)))
            self.libraries.add(module.partition(".")[0])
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
        self._words.add(f"{name} is from {binders}")

    def _take(self, statement: _Statement) -> None:
        if statement not in self._seen:
            self._seen.add(statement)
            self._waiting += statement.uses

    def words(self) -> list[str]:
        """Spell it all out: definitions in any order, unless one replaces another; else as it runs.

        The name of the function's own module does not count, so that its file can be renamed.
        """
        words, first = sorted(self._words), self._first
        for module in sorted(self._statements, key=lambda name: (name != first, name)):
            taken = [statement for statement in self._statements[module] if statement in self._seen]
            names = Counter(name for statement in taken for name in statement.binds)
            sole = {s: s.node.name for s in taken if isinstance(s.node, _DEFINITIONS)}
            sole = {statement: name for statement, name in sole.items() if names[name] == 1}
            in_order = [s for s in taken if s not in sole] + sorted(sole, key=sole.__getitem__)
            home = "" if module == first else module
            words += [f"{home}: {' '.join(tokens(statement.node))}" for statement in in_order]
        return words
