"""From `file.py:function`, `package.module:function` or a function itself to its `Code`."""

import copy
import functools
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from spherehu.errors import InputError, unknown
from spherehu.parts.own import modules, objects, revision
from spherehu.parts.own.arguments import arguments_of
from spherehu.parts.own.code import Code, Function, blaming
from spherehu.parts.own.loading import Carrier, Instance
from spherehu.parts.own.syntax import Reach

_PACKING = re.compile(r"\b(Packing|packings)\b")


def is_own(value: Any) -> bool:
    """Whether a value stands for a function, where it could also be a built-in name."""
    return callable(value) or (isinstance(value, str) and (":" in value or value.endswith(".py")))


class Functions:
    """Finds each function once. Files and modules are looked for in `folders` first.

    Every process loads a function anew for each `run`; without one, only if its inputs have
    changed. `adapt` has the last word on the `Code` of a function that is not `known`.
    """

    def __init__(
        self,
        folders: Sequence[Path] = (Path(),),
        known: Iterable[Code] = (),
        run: str = "",
        adapt: Callable[[Code], Code] = lambda code: code,
    ) -> None:
        self.folders, self._run, self._adapt = folders, run, adapt
        self._known = {code.reference: code for code in known}
        self._depends = ""

    def find(self, given: str | Function) -> Code:
        """Describe a function. This imports its module."""
        folders = [folder.absolute() for folder in self.folders]
        if not isinstance(given, str):
            code = self._adapt(_from_object(given, folders, self._run))
            if self._known.setdefault(given := code.reference, code) != code:
                raise InputError(f"two different functions are named {code.name}; rename one")
        elif given not in self._known:
            self._known[given] = self._adapt(_from_reference(given, folders, self._run))
        code = self._known[given]
        if self._depends:
            return replace(code, revision=revision.of([code.revision, self._depends]), unseen=())
        return code

    def depending(self, content: str) -> "Functions":
        """Return the same functions, with revisions that also change with this hash."""
        other = copy.copy(self)
        other._depends = content
        return other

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
    reference: str, function: Function, words: list[str], former: list[str], carrier: Carrier
) -> Code:
    name = carrier.name
    try:
        arguments = tuple(arguments_of(function))
    except ValueError:
        raise InputError(f"{reference} has no signature; wrap it in a function of yours") from None
    inner = function.func if isinstance(function, functools.partial) else function
    summary = " ".join((inspect.getdoc(inner) or "").split("\n\n")[0].split())
    # A default may be computed, and keys leave out what is at its default.
    head = f"{name}{[argument.default for argument in arguments]}"
    variables = sorted(pair for pair in carrier.environment.items() if pair[1] is not None)
    now, then = revision.of([head, *words, repr(variables)]), revision.of([head, *former])
    fills_box = any(map(_PACKING.search, words))
    return Code(reference, name, now, summary, arguments, fills_box, {}, carrier, then)


def _from_object(function: Function, folders: Sequence[Path], run: str) -> Code:
    inner = function.func if isinstance(function, functools.partial) else function
    name = getattr(inner, "__name__", type(inner).__name__)
    if not name.isidentifier():
        raise InputError("results are named after their function, so use `def`, not a lambda")
    survey = objects.Survey(function)
    named = filter(str.isidentifier, survey.strings if "import_module" in survey.strings else ())
    for imported in sorted(survey.imports.union(named)):
        if not imported or modules.find_own(imported.partition(".")[0], ()):
            raise InputError(
                f"{name} imports {imported} in its body, which a worker may not find; import it"
                " outside the function"
            )
    scope = getattr(inner, "__globals__", {})
    quoted = {
        k: scope[k] for k in re.findall(r"@(\w+)", " ".join(sorted(survey.strings))) if k in scope
    }
    try:
        data = objects.pickled((function, quoted), list(survey.modules.values()))
    except Exception as error:  # whatever an object's own way of pickling raises
        raise InputError(
            f"{name} uses something that cannot be sent to a worker: {error}"
        ) from None
    module = getattr(inner, "__module__", None) or "__main__"
    environment = revision.environment(survey.strings, survey.strings)
    carrier = Carrier(module, name, run, (folders[-1],), survey.texts, {}, data, environment)
    if not run:
        carrier.load(if_current=True)
    words = [*survey.words, *objects.Survey(quoted).words]
    code = _described(f"{module}:{name}", function, words, survey.words, carrier)
    return replace(code, unseen=revision.unseen(survey.imports | survey.strings))


def _file_spec(file: Path) -> ModuleSpec:
    name = file.parent.name if file.name == "__init__.py" else file.stem.replace(".", "_")
    return importlib.util.spec_from_file_location(name, file) or ModuleSpec(name, None)


def _locate(place: str, folders: Sequence[Path]) -> tuple[str, ModuleSpec, Path | None]:
    """Return the module's name, its top-level package or itself, and its file if that is named."""
    if not place.endswith(".py"):
        if not (top := modules.find_spec(place.partition(".")[0] or place, folders)):
            hint = "a file is named with its .py"
            raise InputError(f"there is no module {place!r}; {hint}, as in models.py:function")
        return place, top, None
    files = (folder / os.path.expanduser(place) for folder in folders)
    if not (file := next(filter(Path.is_file, files), None)):
        raise InputError(
            f"there is no file {place!r} in {' or '.join(map(str, dict.fromkeys(folders)))}"
        )
    top = _file_spec(file)
    name = top.name
    for folder in file.parents[file.name == "__init__.py" :]:
        is_package = (folder / "__init__.py").is_file() and folder not in folders
        if not (is_package and folder.name.isidentifier() and top.name.isidentifier()):
            break
        top, name = _file_spec(folder / "__init__.py"), f"{folder.name}.{name}"
    return name, top, file


def _from_reference(reference: str, folders: Sequence[Path], run: str) -> Code:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        file = place or name
        raise InputError(f"{reference!r} names no function; write it as in {file}:my_function")
    module, top, path = _locate(place, folders)
    home = Path(next(iter(top.submodule_search_locations or [top.origin or ""]))).parent
    near = (home, *([path.parent] if path else []), *folders)

    def gather() -> dict[str, modules.Module]:
        try:
            is_ours = not path and modules.is_library(module)
            return {} if is_ours else modules.gather([module], top, near)
        except SyntaxError as error:
            where = f"line {error.lineno} of {Path(error.filename or '').name}"
            raise InputError(f"{reference}: {where}: {error.msg}") from None
        except UnicodeDecodeError:
            raise InputError(
                f"{reference}: save its files as UTF-8, as Python needs them"
            ) from None

    def load(sources: dict[str, modules.Module]) -> Instance:
        if sources and module not in sources and not sources[top.name].is_compiled:
            raise InputError(f"there is no module {module!r}")
        texts = {source.file: source.text for source in sources.values()}
        with blaming(f"importing {place}", texts):
            return Carrier(module, name, run, near, texts, sources).load(if_current=True)

    instance = load(gather())
    # Importing a module may extend sys.path, and so bring more of the user's modules into view.
    while (sources := gather()) != instance.carrier.modules:
        instance = load(sources)
    if not callable(function := instance.members.get(name)):
        known = (k for k, v in instance.members.items() if inspect.isfunction(inspect.unwrap(v)))
        raise unknown(f"function in {place}", name, known)

    reach = Reach(sources, module, name)
    reach.follow_strings()
    words, reach = reach.words(), revision.needed(reach, instance)
    strings = {text for statement in reach.statements for text in statement.strings}
    carrier = instance.carrier
    carrier.environment.update(revision.environment(strings, reach.words()))
    carrier.imported.update(instance.reads)
    words += revision.on_import(reach, instance) + revision.locations(reach, sources, folders[0])
    code = _described(
        reference, function, words, _former(module, name, top, path, folders), carrier
    )
    return replace(code, unseen=revision.unseen(reach.libraries))


def _former(
    module: str, name: str, top: ModuleSpec, file: Path | None, folders: Sequence[Path]
) -> list[str]:
    """Spell out a function as the folders without manifests have it: by its code alone."""
    if file:
        top, folders = _file_spec(file), [file.parent, *folders]
        module = top.name
    elif modules.is_library(module) or not modules.is_portable(top):
        return [module, str(getattr(sys.modules.get(top.name), "__version__", ""))]
    return Reach(modules.gather([module], top, folders, compiled=False), module, name).words()
