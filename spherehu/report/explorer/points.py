"""The points of a study's cells: whole sets, for as many cells as fit into so many bytes.

No set is thinned, since leaving out points at random would undo the order that it is to show.
"""

import itertools

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.report.canvas import SweepResult
from spherehu.report.explorer.encoding import BYTES_A_POINT, Json, directions, text_bytes, typed
from spherehu.sweep.store.examples import evenly_within

Sets = dict[int, Array]  # by cell


def sets_of(result: SweepResult) -> Sets:
    places = enumerate(map(tuple, result.cells.places.tolist()))
    return {cell: result.examples[place] for cell, place in places if place in result.examples}


def _size(points: Array) -> int:
    return text_bytes(BYTES_A_POINT * len(points) + 8)  # with its cell and its end


def demand(sets: Sets) -> int:
    """The bytes that all of them would take."""
    return sum(map(_size, sets.values()))


def points_within(sets: Sets, room: float) -> Json:
    every = list(sets)
    cells = [every[i] for i in evenly_within([_size(points) for points in sets.values()], room)]
    ends = list(itertools.accumulate(len(sets[cell]) for cell in cells))
    return {
        "cells": typed(np.array(cells), "<u4"),
        "ends": typed(np.array(ends), "<u4"),
        "directions": directions(np.concatenate([np.empty((0, 3)), *(sets[c] for c in cells)])),
    }
