"""What is too large is refused by its header, and a trajectory is held one frame at a time."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

import spherehu as sh
from spherehu.cli import main
from tests.io.test_choosing import SHELL, dump
from tests.io.test_read import read, rows
from tests.io.writers import WRITERS

HUGE = 10**9


def peak(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def huge_hdf5():
    import h5py

    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("points", (HUGE, 3), "f8", chunks=(1000, 3), compression="gzip")
    return buffer.getvalue()


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (HUGE, 3)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


def huge_fits():
    from astropy.table import Table

    Table({"ra": [1.0], "dec": [2.0]}).write(buffer := io.BytesIO(), format="fits")
    return buffer.getvalue().replace(b"NAXIS2  = " + b"%20d" % 1, b"NAXIS2  = " + b"%20d" % HUGE)


def huge_sheet():
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def huge_archive():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "1")
    data = buffer.getvalue()
    place = data.rindex(b"PK\x01\x02") + 24  # its size, unpacked
    return data[:place] + struct.pack("<I", 3 * HUGE) + data[place + 4 :]


@pytest.mark.parametrize(
    "make",
    [
        huge_hdf5,
        huge_npy,
        huge_fits,
        huge_sheet,
        huge_archive,
        lambda: f"ply\nformat binary_little_endian 1.0\nelement vertex {HUGE}\nend_header\n",
        lambda: f'<VOTABLE><RESOURCE><TABLE nrows="{HUGE}"></TABLE></RESOURCE></VOTABLE>',
        lambda: f"{HUGE}\nProperties=pos:R:3\n0 0 1\n",
    ],
)
def test_a_stated_size_beyond_the_limit(make):
    with pytest.raises(ValueError, match="the limit of"):
        read(make())


@pytest.mark.parametrize(
    "name", ["arrow parquet", "arrow feather", "gsd", "mpas", "ase proteindatabank"]
)
def test_the_limit_of_points_holds_in_other_formats(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / "p", SHELL, np.random.default_rng(0))
    monkeypatch.setattr("spherehu.io.source.MAX_POINTS", 50)
    with pytest.raises(ValueError, match="limit of 50 points"):
        sh.read_file(tmp_path / "p")


@pytest.mark.parametrize("depth", [200, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [('{"a":', "}"), ("[", "]")])
def test_deep_nesting(depth, opening, closing):
    with pytest.raises(ValueError, match="nested too deeply"):
        read(opening * depth + "[1, 0, 0]" + closing * depth)


def test_nothing_is_read_from_the_files_that_a_file_names(tmp_path):
    import h5py

    SHELL.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "p", "w") as file:
        file.create_dataset("points", (100, 3), "f8", external=[(tmp_path / "other", 0, 2400)])
    with pytest.raises(ValueError, match="no array"):
        sh.read_file(tmp_path / "p")
    with pytest.raises(ValueError, match="other files"):
        read(f'<VOTABLE><FITS><STREAM href="{tmp_path / "other"}"/></FITS></VOTABLE>')


@pytest.mark.parametrize(
    "frame",
    [dump(SHELL + 5), "100\n\n" + rows(["C"] * 100, *SHELL.T, sep=" ")],
    ids=["dump", "xyz"],
)
def test_one_frame_of_a_long_trajectory_takes_no_more_memory(tmp_path, monkeypatch, frame):
    monkeypatch.setattr("spherehu.io.source._PIECE", 2**14)
    peaks = []
    for count in (30, 30, 150):
        (tmp_path / "p").write_text(frame * count)
        peaks.append(peak(lambda: sh.read_points(tmp_path / "p", frame=-1)))
    assert peaks[2] < 1.1 * peaks[1]


def test_analyze_holds_only_a_batch_of_frames(tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.fits.one_cell._BATCH", 1000)
    points, peaks = sh.generate("uniform", 1000, samples=40), []
    for count in (4, 4, 40):
        np.save(tmp_path / "p.npy", points[:count])
        peaks.append(peak(lambda: main(["analyze", str(tmp_path / "p.npy")])))
    assert peaks[2] - peaks[1] < points.nbytes / 2
