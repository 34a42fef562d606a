"""From `file.py:function`, `package.module:function` or a function itself to its `Code`."""

import functools
import hashlib
import importlib.util
import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from spherehu.errors import InputError, unknown
from spherehu.parts.own import modules, objects, syntax
from spherehu.parts.own.arguments import arguments_of
from spherehu.parts.own.code import Code, Function, InFiles, InMemory, blaming

_PACKING = re.compile(r"\b(Packing|packings)\b")


def is_own(value: Any) -> bool:
    """Whether a value stands for a function, where it could also be a built-in name."""
    return callable(value) or (isinstance(value, str) and (":" in value or value.endswith(".py")))


class Functions:
    """Finds each function once. Files and modules are looked for in `folders` first."""

    def __init__(self, folders: Sequence[Path] = (Path(),), known: Iterable[Code] = ()) -> None:
        self.folders = folders
        self._known = {code.reference: code for code in known}

    def find(self, given: str | Function) -> Code:
        """This imports the function's module."""
        if isinstance(given, str):
            if given not in self._known:
                self._known[given] = _from_reference(given, self.folders)
            return self._known[given]
        code = _from_object(given)
        if self._known.setdefault(code.reference, code) != code:
            raise InputError(f"two different functions are named {code.name}; rename one")
        return code

    def named(self, value: Any) -> Any:
        """`value` as a config file would have it, with a reference in place of each function."""
        if isinstance(value, Mapping):
            return {key: self.named(item) for key, item in value.items()}
        if hasattr(value, "tolist"):  # numpy's arrays and numbers, and pandas' too
            return self.named(value.tolist())
        if isinstance(value, list | tuple | range):
            return [self.named(item) for item in value]
        if isinstance(value, Path):
            return str(value)
        return self.find(value).reference if callable(value) else value


def _described(
    reference: str, function: Function, words: list[str], carrier: InFiles | InMemory
) -> Code:
    name, text = reference.rpartition(":")[2], "\n".join(words)
    try:
        arguments = tuple(arguments_of(function))
    except ValueError:
        raise InputError(f"{reference} has no signature; wrap it in a function of yours") from None
    inner = function.func if isinstance(function, functools.partial) else function
    summary = " ".join((inspect.getdoc(inner) or "").split("\n\n")[0].split())
    # A default may be computed, and keys leave out what is at its default.
    defaults = [argument.default for argument in arguments]
    revision = hashlib.blake2b(f"{name}{defaults}\n{text}".encode(), digest_size=8).hexdigest()
    return Code(
        reference, name, revision, summary, arguments, bool(_PACKING.search(text)), {}, carrier
    )


def _from_object(function: Function) -> Code:
    inner = function.func if isinstance(function, functools.partial) else function
    name = getattr(inner, "__name__", type(inner).__name__)
    if not name.isidentifier():
        raise InputError("results are named after their function, so use `def`, not a lambda")
    survey = objects.Survey(function)
    try:
        data = objects.pickled(function, list(survey.modules.values()))
    except Exception as error:  # whatever an object's own way of pickling raises
        raise InputError(
            f"{name} uses something that cannot be sent to a worker: {error}"
        ) from None
    reference = f"{getattr(inner, '__module__', None) or '__main__'}:{name}"
    return _described(reference, function, survey.words, InMemory(data, survey.texts))


def _locate(place: str, folders: Sequence[Path]) -> tuple[str, ModuleSpec, Sequence[Path]]:
    """The module's name, its top-level package or itself, and where its imports are looked for."""
    if not place.endswith(".py"):
        if not (top := modules.find_spec(place.partition(".")[0] or place, folders)):
            hint = "a file is named with its .py"
            raise InputError(f"there is no module {place!r}; {hint}, as in models.py:function")
        return place, top, folders
    files = (folder / Path(place).expanduser() for folder in folders)
    if not (file := next((file.absolute() for file in files if file.is_file()), None)):
        raise InputError(
            f"there is no file {place!r} in {' or '.join(map(str, dict.fromkeys(folders)))}"
        )
    name = file.stem.replace(".", "_")
    spec = importlib.util.spec_from_file_location(name, file)
    return name, spec or ModuleSpec(name, None), [file.parent, *folders]


def _from_reference(reference: str, folders: Sequence[Path]) -> Code:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        file = place or name
        raise InputError(f"{reference!r} names no function; write it as in {file}:my_function")
    module, top, folders = _locate(place, folders)
    carrier, function = InFiles(module, name, None), None
    # Importing a module may extend sys.path, and so bring more of the user's modules into view.
    while function is None or carrier.bundle != _gather(reference, module, top, folders):
        carrier = InFiles(module, name, _gather(reference, module, top, folders))
        if carrier.bundle and module not in carrier.bundle.modules:
            raise InputError(f"there is no module {module!r}")
        with blaming(f"importing {place}", carrier.texts):
            members = vars(carrier.load_module())
        if not callable(function := members.get(name)):
            known = (k for k, v in members.items() if inspect.isfunction(inspect.unwrap(v)))
            raise unknown(f"function in {place}", name, known)
    if carrier.bundle:
        words = syntax.reached(carrier.bundle.modules, module, name)
    else:
        words = [module, str(getattr(import_module(top.name), "__version__", ""))]
    return _described(reference, function, words, carrier)


def _gather(
    reference: str, module: str, top: ModuleSpec, folders: Sequence[Path]
) -> modules.Bundle | None:
    """None for a library, which workers must have themselves."""
    if not reference.rpartition(":")[0].endswith(".py") and not modules.is_portable(top):
        return None
    try:
        return modules.gather(module, top, folders)
    except SyntaxError as error:
        where = f"line {error.lineno} of {Path(error.filename or '').name}"
        raise InputError(f"{reference}: {where}: {error.msg}") from None
    except UnicodeDecodeError:
        raise InputError(f"{reference}: save its files as UTF-8, as Python needs them") from None
