"""A known set in every format reads back right, or is refused with advice that leads there."""

import gzip
import re
import shlex
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import spherehu as sh
from tests.io.writers import WRITERS


def first_advice(text):
    """The first options that a message says to add, as keywords."""
    words = shlex.split(re.search(r"add ((?:--\w+ (?:'[^']*'|\S+) ?)+)", str(text))[1])
    options = {name[2:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
    return options | ({"centre": [0, 0, 0]} if "centre" in options else {})


def following_advice(path):
    try:
        found = sh.read_file(path)
    except ValueError as error:
        return sh.read_file(path, **first_advice(error))
    mixed = [note for note in found.notes if "to take one" in note]
    return sh.read_file(path, **first_advice(mixed[0])) if mixed else found


def assert_same_set(found, points):
    """A mesh may order its vertices as it likes, and PDB has three decimals."""
    assert found.shape == points.shape
    assert np.linalg.norm(found[:, None] - points, axis=-1).min(axis=0).max() < 5e-4


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=4, phases=[Phase.generate])  # a smaller seed is no simpler
@given(seed=st.integers(0, 2**32))
def test_every_format(tmp_path_factory, name, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "known"
    points = sh.generate("uniform", int(rng.integers(160, 200)), seed=seed)
    WRITERS[name](path, points, rng)
    if rng.random() < 0.3:
        path.write_bytes(gzip.compress(path.read_bytes()))
    found = following_advice(path)
    assert_same_set(found.points, points)
    assert found.point_weights is None


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_gives_its_own_points_or_a_value_error(tmp_path, name):
    points, path = sh.generate("fibonacci", 160), tmp_path / "cut"
    WRITERS[name](path, points, np.random.default_rng(1))
    content = path.read_bytes()
    path.write_bytes(content[: content.rfind(b"\n", 0, len(content) // 2) + 1 or len(content) // 2])
    try:
        found = sh.read_file(path).points
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")  # noqa: PT017
    else:
        assert np.linalg.norm(found[:, None] - points, axis=-1).min(axis=1).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("astropy fits", "astropy.io.fits", "astronomy"),
        ("hdf5", "h5py", "hdf5"),
        ("trimesh stl", "trimesh", "meshes"),
        ("star", "gemmi", "molecules"),
        ("xls", "python_calamine", "tables"),
    ],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / "p", sh.generate("fibonacci", 20), np.random.default_rng(0))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"\[{extra}\] extra"):
        sh.read_file(tmp_path / "p")


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x89PNG\r\n", "an image"),
        (b"T\0\0\0CORD", "DCD"),
        (b"\x80\x04\x95", "pickle"),
        (b"CDF\x05", "CDF-5"),
        (b"<!DOCTYPE html>\n<p>1 2 3", "web page"),
        (b'<?xml version="1.0"?>\n<kml>1,2,3', "KML"),
        (b"PK\x03\x04", "zip archive"),
    ],
)
def test_a_format_that_is_not_read_is_named(start, name):
    with pytest.raises(ValueError, match=name):
        sh.read_file("p", content=start + b" 1 0 0\n0 1 0\n0 0 1\n" * 9)
