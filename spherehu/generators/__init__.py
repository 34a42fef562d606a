"""Point sets on the sphere, one family a file. `spherehu.parts.registry` lists their names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.parts.sampling import Seed, drawn


def generate(
    name: str | Callable[..., Any],
    n: int | None = None,
    *,
    seed: Seed = 0,
    sample: int = 0,
    samples: int | None = None,
    **parameters: Any,
) -> Array:
    """Unit vectors `(N, d + 1)` from the generator `name`; docs/reference.md lists them all.

    The result is sample number `sample` of a sweep with the same `seed` and parameters. With
    `samples`, it is a stack of that many. `seed=None` draws a fresh seed. As in a sweep, the
    generator or a potential may be a function of your own.

    >>> generate("mitchell", n=100, k="2N").shape
    (100, 3)
    >>> generate("uniform", n=10, dim=3, samples=5).shape
    (5, 10, 4)
    """
    given = parameters if n is None else {"n": n, **parameters}
    sets = drawn(name, "sphere", given, seed, sample, 1 if samples is None else samples)
    if samples is None:
        return sets[0].value
    if len({len(item.value) for item in sets}) > 1:
        raise InputError(f"samples of {name} differ in size and do not stack; use `sample=i`")
    return np.stack([item.value for item in sets])
