"""A hash of the code that a function can reach, without comments, docstrings and annotations."""

import ast
import hashlib
import inspect
import re
from functools import cache
from importlib import import_module

# Compiling and pausing change no number; nor do checks, errors and declarations.
_FOLLOWED = re.compile(r"spherehu\.(generators|packings\.generators|numerics)\.(?!jit|pausing)")
_SKIPPED = {"annotation", "returns", "ctx", "type_comment", "type_params", "kind"}


@cache
def _definitions(module):
    """What each top-level name is: its statement, or the module and the name that it comes from."""
    found = {}
    for node in ast.parse(inspect.getsource(import_module(module))).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.Assign):
            names = (n for target in node.targets for n in ast.walk(target))
            found |= {name.id: node for name in names if isinstance(name, ast.Name)}
        elif isinstance(node, ast.AnnAssign):
            found[node.target.id] = node
        elif isinstance(node, ast.ImportFrom):
            found |= {alias.asname or alias.name: (node.module, alias.name) for alias in node.names}
    return found


def tokens(node):
    """The tree in words that are the same in every version of Python."""
    if isinstance(node, list):
        return ["[", *(token for item in node for token in tokens(item)), "]"]
    if not isinstance(node, ast.AST):
        return [repr(node)]
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
        return []
    fields = (value for name, value in ast.iter_fields(node) if name not in _SKIPPED)
    return [type(node).__name__, *(token for value in fields for token in tokens(value))]


def _references(module, node):
    for part in ast.walk(node):
        if isinstance(part, ast.Name):
            yield module, part.id
        elif isinstance(part, ast.Attribute) and isinstance(part.value, ast.Name):
            origin = _definitions(module).get(part.value.id)
            if isinstance(origin, tuple) and inspect.ismodule(
                vars(import_module(module))[part.value.id]
            ):
                yield ".".join(origin), part.attr


def code_hash(*functions):
    waiting, reached = [(f.__module__, f.__name__) for f in functions], {}
    while waiting:
        module, name = place = waiting.pop()
        if place in reached or not _FOLLOWED.match(module):
            continue
        definition = _definitions(module).get(name)
        if isinstance(definition, tuple):
            waiting.append(definition)
        elif definition:
            reached[place] = " ".join(tokens(definition))
            waiting += _references(module, definition)
    return hashlib.blake2b("\n".join(sorted(reached.values())).encode(), digest_size=8).hexdigest()
