"""Hashes: of values, for the keys of the cache, and of the code, to compare installations."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import spherehu
from spherehu.parts import registry
from spherehu.parts.parameters import Values

_ENCODER = json.JSONEncoder(sort_keys=True)


def digest(*values: Any) -> str:
    """A hash of JSON-like values that does not depend on the order of keys."""
    return hashlib.blake2b(_ENCODER.encode(values).encode(), digest_size=12).hexdigest()


def fit_revisions(space: str) -> dict[str, int]:
    return {f"fit {reduction.name}": reduction.revision for reduction in registry.reductions(space)}


def fit_key(space: str, options: Values) -> str:
    """Changes whenever the same means would give another summary."""
    return digest(options, fit_revisions(space))


@cache
def installation() -> str:
    """What a worker must share with the driver: the version, and the very same code."""
    package = Path(spherehu.__file__).parent
    files = (path.relative_to(package) for path in package.rglob("*.py"))
    sources = {
        file.as_posix(): (package / file).read_text(encoding="utf-8")
        for file in files
        if "_workflow" not in file.parts
    }
    return f"{spherehu.__version__} ({digest(sources)[:8]})"


@cache
def library_versions() -> dict[str, str]:
    """Of those that may move a sample's last digits."""
    from importlib import metadata

    return {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "ducc0")}
