"""A text beyond a limit is refused as it streams by. The limits on totals are lowered here."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import InputError
from spherehu.io.source import Source

FRAME = b"3\n\nC 1 0 0\nC 0 1 0\nC 0 0 1\n"
ATOM = b"ATOM      1  CA  ALA A   1      11.104   6.134  -6.504\n"
VTK = b"# vtk DataFile Version 2.0\nx\nASCII\n"
POLYGON = b'{"type": "Polygon", "coordinates": [['
IDLE, LINE = "limit of .* without a point", "line is longer than the limit"
LINES, VALUES = "limit of 20,000 lines", "limit of 20,000 values"


def packed(head, unit, mebibytes, compress=gzip.compress):
    """All three formats allow streams to be joined."""
    body = unit * (2**20 // len(unit))
    return compress(head + body) + compress(body) * mebibytes


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr("spherehu.io.bounds.MAX_LINES", 20_000)
    monkeypatch.setattr("spherehu.io.bounds.MAX_LINE_BYTES", 2**20)
    for name in ("lines", "structures"):
        monkeypatch.setattr(f"spherehu.io.formats.{name}.MAX_IDLE_LINES", 1000)
    monkeypatch.setattr("spherehu.io.formats.structures.MAX_POINTS", 1000)
    monkeypatch.setattr("spherehu.io.source.MAX_POINTS", 1000)


@pytest.mark.parametrize(
    ("unit", "compress", "cause"),
    [
        (b"\n", gzip.compress, IDLE),
        (b"\r", bz2.compress, IDLE),
        (b" \r\n", lzma.compress, IDLE),
        (b"# 1\n", gzip.compress, IDLE),
        ("\r\n".encode("utf-16-le"), gzip.compress, IDLE),
        (b"1,", gzip.compress, LINE),
    ],
)
def test_a_gigabyte_of_nothing(unit, compress, cause):
    with pytest.raises(InputError, match=cause):
        sh.read_file("points", content=packed(b"", unit, 1000, compress))


@pytest.mark.parametrize(
    ("head", "unit", "cause"),
    [
        (b"", b"1,0,0\n", LINES),
        (b"", b"v 1 0 0\n", LINES),
        (b"data_x\nloop_\n_a.b\n", b"1\n", LINES),
        (b"[", b"[1,0,0],", VALUES),
        (b"[", b'{"x": 1, "y": 0, "z": 0},', VALUES),
        (b"", b"POINT(1 1)\n", VALUES),
        (b"", ATOM, "limit of 1,000 points"),
        (b'{"a": "', b"a", LINE),
        (FRAME, b"a", LINE),
        (VTK, b"1", LINE),
        (b"solid a\nfacet normal", b" ", LINE),
        (b"", b"# " + 1000 * b"a" + b"\n", IDLE),
        (FRAME, b"\n", IDLE),
        (VTK, b"\n", IDLE),
        (b"ITEM: TIMESTEP\n0\n", b"1 2\n", IDLE),
        (b"ply\n", b"comment 1\n", IDLE),
        (b"HEADER\n", b"REMARK 1\n", IDLE),
    ],
    ids=lambda value: str(value)[:20],
)
def test_every_kind_of_text(low_limits, head, unit, cause):
    with pytest.raises(InputError, match=cause):
        sh.read_file("points", content=packed(head, unit, 3))


@pytest.mark.parametrize(
    ("command", "head", "unit"),
    [
        ("analyze -", b"", b"\n"),
        ("analyze large --box 3", b"", b"1,0,0\n"),
        ("analyze points.csv --region large", POLYGON, b"[1,0],"),
        ("analyze points.csv --surface large", b"", b"v 1 0 0\n"),
        ("analyze points.csv --surface large", VTK, b"1"),
        ("sweep large --dry-run", b"", b"a: 1\n"),
    ],
)
def test_every_way_in(low_limits, tmp_path, monkeypatch, capsys, command, head, unit):
    monkeypatch.chdir(tmp_path)
    sh.write_points("points.csv", sh.generate("spiral", 50))
    (tmp_path / "large").write_bytes(content := packed(head, unit, 20))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert main(command.split()) == 2
    assert "the limit of" in capsys.readouterr().err


def test_a_workbook():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", b"<a>" + b"\n" * 2**22)
    with pytest.raises(InputError, match=IDLE):
        sh.read_file("points", content=content.getvalue())


def test_the_empty_rows_of_a_whole_sheet_are_no_gap():
    rows = b"x,y,z\n1,0,0\n0,1,0\n0,0,1\n" + b",,\r\n" * 2**20
    assert Source("points", rows).text().count("\n") > 2**20


def test_a_trajectory_may_have_any_number_of_lines_and_json_one_long_line(low_limits):
    rows = b"C 1 0 0\n\nC 0 1 0\n\n" * 400
    assert len(sh.read_file("points", content=(b"800\n\n" + rows) * 20).frames) == 20
    points = sh.generate("spiral", 900)
    text = str(points.tolist()).replace(",", "," + " " * 1000)
    np.testing.assert_allclose(sh.read_file("points", content=text.encode()).points, points)
