"""Carries the user's function to a process, loads it there, and gathers what its calls read."""

import contextlib
import contextvars
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.parts.own.importing import Importer
from spherehu.parts.own.modules import ADDED_BY, Module
from spherehu.parts.own.objects import Survey
from spherehu.parts.own.reads import Reads, Recording, enclosing, fingerprint, recording

_lock = threading.RLock()
_instances: dict[tuple[Any, ...], "Instance"] = {}
_libraries: Reads = {}  # as this process first loaded them
_variables: dict[str, str] = {}  # of the environment, as drivers have set them here
_gathered = contextvars.ContextVar[Reads]("gathered")


@dataclass(frozen=True)
class Carrier:
    """All that a process needs to load the function `name` of `module`.

    Attributes
    ----------
    run
        Each run has a value of its own, for which a process loads the function anew.
    folders
        Where its modules are looked for, its own first.
    modules, pickled
        The user's modules as text; or a function that was handed over as an object, with the
        globals that it names after an @ in a text.
    texts
        Its source, by the name of the file.
    environment
        The variables that it names, with the values that they had when it was found.
    imported
        The inputs that its import had then.
    """

    module: str
    name: str
    run: str
    folders: tuple[Path, ...]
    texts: Mapping[str, str]
    modules: Mapping[str, Module] = field(default_factory=dict)
    pickled: bytes = b""
    environment: dict[str, str | None] = field(default_factory=dict, compare=False)
    imported: Reads = field(default_factory=dict, compare=False)

    def load(self, *, if_current: bool = False) -> "Instance":
        """Return this process's copy; with `if_current`, a new one if its inputs have changed."""
        key = self.folders[0], self.module, self.name
        with _lock:
            known = _instances.get(key)
            if known and known.carrier == self and (not if_current or known.is_current()):
                return known
            if known:
                _instances.pop(key).importer.close()
            return _instances.setdefault(key, Instance(self))


class Instance:
    """One copy of a function, with its modules and whatever they hold. `reads` are its import's."""

    def __init__(self, carrier: Carrier) -> None:
        self.carrier, self.importer = carrier, Importer(carrier.modules, carrier.folders)
        self._calls: list[Recording] = []  # under way
        for name, value in carrier.environment.items():
            if value is not None:
                os.environ[name] = _variables[name] = value
            elif _variables.pop(name, None) is not None:  # any other is the worker's own
                os.environ.pop(name, None)
        with self._recording() as imported:
            if carrier.pickled:
                function, quoted = pickle.loads(carrier.pickled)  # noqa: S301 (the driver's)
                getattr(getattr(function, "func", function), "__globals__", {}).update(quoted)
                self.members = {carrier.name: function}
            else:
                self.members = vars(self.importer.import_module(carrier.module))
        compiled = (f"library:{m.file}" for m in carrier.modules.values() if m.is_compiled)
        self.reads = imported.reads | {item: fingerprint(item) for item in compiled}
        self._outdated = _outdated_libraries(self.reads)
        self._ever: Reads = {}
        self._written: set[str] = set()
        self._first_state: object = None
        self._remembers = False

    def is_current(self) -> bool:
        """Tell whether loading it again would give the same."""
        for item in self.reads:  # a function that runs this one depends on them too
            for outer in enclosing():
                outer.note(*item.split(":", 1))
        environment = self.carrier.environment.items()
        return all(os.environ.get(name) == value for name, value in environment) and all(
            fingerprint(item) == then for item, then in (self.reads | self._ever).items()
        )

    @contextlib.contextmanager
    def _recording(self) -> Iterator[Recording]:
        home, before = self.carrier.folders[0], set(sys.path)
        with recording(str(home / self.carrier.module.partition(".")[0])) as found:
            yield found
        for entry in set(sys.path) - before:
            if found in self._calls:  # it would else bear on what a later plan finds
                self.importer.folders.append(Path(entry))
                sys.path[:] = [other for other in sys.path if other != entry]
            else:
                ADDED_BY.setdefault(entry, home)

    def _state(self) -> object:
        """Return what changes when the code keeps something from one call for the next."""
        with contextlib.suppress(Exception):  # whatever an object's own way of pickling raises
            survey = Survey([self.members[self.carrier.name], *self.importer.loaded.values()])
            return survey.words, survey.cached
        return object()

    @contextlib.contextmanager
    def calling(self) -> Iterator[Callable[..., Any]]:
        """Give the function, and hand what it reads within to `gathering`.

        Code that keeps something between calls, as with `lru_cache`, may use a file that it does
        not open again. Each of its calls thus counts as reading all that any has read.
        """
        for item, then in self.carrier.imported.items():
            if item.startswith("file:") and self.reads.get(item, then) != then:
                name = item.partition(":")[2]
                raise InputError(f"{name} is not here as it was where the run began; run again")
        self._first_state = self._first_state or self._state()
        try:
            with self._recording() as found:
                self._calls.append(found)
                yield self.members[self.carrier.name]
        finally:
            with _lock:
                recent = (pair for call in list(self._calls) for pair in call.reads.copy().items())
                if new := {item: now for item, now in recent if item not in self._ever}:
                    self._remembers = self._remembers or self._state() != self._first_state
                    self._ever |= new
                self._calls.remove(found)
                self._written |= found.written
                reads = found.reads | self._ever if self._remembers else found.reads
            for target in (_gathered.get({}), *(outer.reads for outer in enclosing())):
                target.update({item: now for item, now in reads.items() if item not in target})
        self._require_unchanged(found)

    def _require_unchanged(self, found: Recording) -> None:
        """Refuse a result that rests on another version of an input than its key stands for."""
        self._outdated = self._outdated or _outdated_libraries(found.reads)
        if self._outdated:
            raise InputError(
                f"{self._outdated[0]} has changed, and a process cannot load compiled code twice;"
                " start new workers, or a new Python"
            )
        for item, now in found.reads.items():
            kind, _, name = item.partition(":")
            if kind != "glob" and now and self._ever[item] not in (None, now):
                path = os.path.normpath(name)
                if path not in self._written and not found.may_be_output(path):
                    raise InputError(f"{path} changed during the run; run again")


def _outdated_libraries(reads: Reads) -> list[str]:
    libraries = ((item, now) for item, now in reads.items() if item.startswith("library:"))
    return [k.partition(":")[2] for k, now in libraries if _libraries.setdefault(k, now) != now]


@contextlib.contextmanager
def gathering() -> Iterator[Reads]:
    """Gather the inputs of all calls of the user's functions within."""
    token = _gathered.set(reads := Reads())
    try:
        yield reads
    finally:
        _gathered.reset(token)
