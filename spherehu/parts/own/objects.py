"""A function that exists only in memory, as in a notebook: what it depends on, and its bytes."""

import dis
import functools
import hashlib
import inspect
import io
import linecache
import marshal
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from spherehu.parts.own.modules import is_library

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(Ellipsis))
_CACHED = type(functools.cache(len))
# The owners of `math.exp` and of `numpy.random.normal`, whose state is another in every process.
_NO_CONTENT = (ModuleType, np.random.RandomState, random.Random)
# What Python itself notes in a class; none of it changes what the class does.
_BOOKKEEPING = ("__doc__", "__dict__", "__weakref__", "__module__", "_abc_impl", "__firstlineno__")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Of the code, and of the functions within it."""
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)


class Survey:
    """Walks from a value through all of the user's that it refers to: code and values alike.

    `words` tell it from any value that may give other results. `modules` are those of the user's
    that it met, and `texts` has the source of its code, by file or notebook cell. That code spells
    out `strings`, names among them, and has `imports` in its body. `cached` counts the results
    that its functions keep.
    """

    def __init__(self, value: Any) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.texts: dict[str, str] = {}
        self.strings: set[str] = set()
        self.imports: set[str] = set()
        self.cached = 0
        self._seen: dict[int, tuple[int, Any]] = {}
        self.words = list(self._describe(value))

    def _owns(self, name: str | None) -> bool:
        if name == "__main__" or name not in sys.modules:
            return True
        module = sys.modules[name]
        places = [getattr(module, "__file__", None) or "", *getattr(module, "__path__", ())]
        is_text = places[0].endswith(".py") or not places[0]
        if is_own := is_text and not is_library(name, places):
            self.modules[name] = module
        return is_own

    def _describe(self, value: Any) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif type(value) in (tuple, set, frozenset):
            items = [" ".join(self._describe(item)) for item in value]
            yield from ("(", *(items if isinstance(value, tuple) else sorted(items)), ")")
        elif id(value) in self._seen:
            yield f"#{self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = len(self._seen), value
            yield from self._contents(value)

    def _contents(self, value: Any) -> Iterator[str]:
        self.cached += value.cache_info().currsize if isinstance(value, _CACHED) else 0
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}{hashlib.blake2b(value.tobytes()).hexdigest()}"
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._owns(value.__name__):
                yield from self._describe({k: v for k, v in vars(value).items() if k[:2] != "__"})
        elif type(value) is list:
            yield from self._describe(tuple(value))
        elif type(value) is dict:
            yield from self._describe(tuple(value.items()))
        elif isinstance(value, FunctionType) and self._owns(value.__globals__.get("__name__")):
            yield from self._function(value)
        elif isinstance(value, type) and self._owns(value.__module__):
            members = (item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            yield from self._describe((value.__bases__, *members))
        elif isinstance(value, property | functools.cached_property):
            yield from self._describe(value.fget if isinstance(value, property) else value.func)
        elif hasattr(value, "__wrapped__") and not self._owns(type(value).__module__):
            yield from self._describe(value.__wrapped__)  # numba's, and other libraries' decorators
        elif inspect.isroutine(value) and not inspect.ismethod(value):
            yield f"{getattr(value, '__module__', '')}.{value.__qualname__}"
            cells = getattr(value, "__closure__", None) or ()  # of one that a library has made
            yield from self._describe(tuple(cell.cell_contents for cell in cells))
            if not isinstance(owner := getattr(value, "__self__", None), _NO_CONTENT):
                yield from self._describe(owner)
        elif isinstance(value, type):
            yield f"{value.__module__}.{value.__qualname__}"
        else:
            yield from self._object(value)

    def _object(self, value: Any) -> Iterator[str]:
        try:
            recipe = value.__reduce_ex__(4)
        except (TypeError, ValueError):  # a lock, say, which has no content to compare
            recipe = type(value).__qualname__
        if isinstance(recipe, tuple):
            recipe = tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe)
        yield from self._describe(recipe)

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        self.texts[code.co_filename] = "".join(linecache.getlines(code.co_filename))
        yield " ".join(code.co_varnames)
        steps = list(_instructions(code))
        for index, step in enumerate(steps):
            if isinstance(step.argval, str):
                (self.imports if step.opname == "IMPORT_NAME" else self.strings).add(step.argval)
            yield step.opname
            if not isinstance(step.argval, CodeType):
                yield from self._describe(step.argval)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                value = function.__globals__[step.argval]
                yield from self._describe(self._within(value, steps[index + 1 :]))
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        defaults = function.__defaults__, function.__kwdefaults__
        yield from self._describe((cells, defaults, vars(function)))

    def _within(self, value: Any, following: Iterable[dis.Instruction]) -> Any:
        """Of a module of the user's, only the attribute that these instructions take counts."""
        for step in following:
            is_module = isinstance(value, ModuleType) and self._owns(value.__name__)
            if not is_module or step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                break
            value = getattr(value, step.argval, None)
        return value


def _cached_again(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def pickled(value: Any, modules: list[ModuleType]) -> bytes:
    """Pickle a value with all that it needs of these modules, and of the notebook, inside."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED):  # it would travel as a mere name
                return _cached_again, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, CodeType):  # it would lose the name of its file
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(buffer := io.BytesIO()).dump(value)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()
