"""Generators that take time and no processor, or that harm the worker they run on."""

SOURCE = """
import ctypes
import os
import time

import numpy as np


def sleeping(n, seconds=0.0, *, rng):
    time.sleep(seconds)
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def crashing(n, *, rng):
    if n == 13:
        os._exit(1)
    return sleeping(n, rng=rng)


def holding_the_gil(n, seconds, diary, *, rng):
    with open(diary, "a") as file:
        print("begun", file=file)
    ctypes.PyDLL(None).sleep(seconds)
    return sleeping(n, rng=rng)


def heights(points):
    return np.sort(points[:, 2])[:3]
"""


def sleepy(folder, function="sleeping", **keys):
    """A sweep of one of them, whose file is written into `folder`."""
    (folder / "sleepy.py").write_text(SOURCE)
    measures = ["structure_factor", "sleepy.py:heights"]
    return {"generator": f"sleepy.py:{function}", "lmax": 6, "measures": measures, **keys}
