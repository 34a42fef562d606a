"""Imports a package's public names on first use, so that importing the package stays quick."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(package: str, places: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. A place is `module:attribute` or `module`, within spherehu."""

    def load(name: str) -> Any:
        if name not in places:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        path, _, attribute = places[name].partition(":")
        module = import_module(f"spherehu.{path}")
        return getattr(module, attribute) if attribute else module

    return load
