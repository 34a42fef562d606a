"""What is read many lines or frames at once is what is read one by one."""

import gzip
import math
import random
import re
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest

import spherehu as sh
from spherehu.io import sphere, text_table
from spherehu.io.fields import Fields
from spherehu.io.formats import lines
from spherehu.numerics.geometry import copies, normalize
from tests.io.test_sizes import peak

FORMS = ("{!r}", "{:.17g}", "{:.18e}", "{:.6f}", "{:12.8f}", "{:+.5E}", "{:.25f}", "{:g}")
ODD_FIELDS = (
    *("", " ", "nan", "NA", "inf", "1e999", "-", ".", "1e", "1-2", "1.5D-1", "0,5", "1_0", "0"),
    *("12:30:00", "5°", "abc", '"0.5"', '"a,b"', '"', '"a', "#N/A", "1 2", "−0.5", "٣", "é"),
    *("1\u20032", "1\x0c", "0.5 # note", "% 1", "// 1", "ITEM:", '""', ' "1"', "1;", "1|2"),
)
ODD_LINES = ("", "  ", "# note", " ! note", "the end", "7", ",,", "Total,1,2,3", "ITEM: TIME")


def numbers_of(words):
    return Fields("".join(f"{word}\n" for word in words).encode(), ",").numbers(slice(None))


def test_numbers_are_rounded_as_float_rounds_them():
    rng = np.random.default_rng(0)
    anywhere = rng.integers(0, 0x7FE0 << 48, 1000).view(float)
    values = [*anywhere.tolist(), *(rng.normal(size=3000) * 10.0 ** rng.integers(-6, 20, 3000))]
    halfway = [(Decimal(x) + Decimal(math.nextafter(x, math.inf))) / 2 for x in values]
    groups = [[form.format(float(x)) for x in values] for form in FORMS]
    groups += [[f"{x:.{digits}e}" for x in halfway] for digits in (16, 18, 19)]
    groups += [[f"{x:.{digits}f}" for x in rng.normal(size=200)] for digits in range(27)]
    groups += [[str(2**k + 2 ** (k - 53) + step)] for k in range(53, 66) for step in (-1, 0, 1)]
    groups += [["-0", "-0.0e5", "1.", ".5", "1e23", "4.9e-324", "1e-400", "007", "0e999"]]
    for words in groups:
        assert numbers_of(words).tobytes() == np.array([float(w) for w in words]).tobytes()


def test_only_plain_numbers_are_taken():
    rng = random.Random(0)
    words = ["".join(rng.choices("0123456789+-.eE d", k=rng.randrange(7))) for _ in range(20_000)]
    plain = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)? *")
    expected = np.array([float(word) if plain.fullmatch(word) else np.nan for word in words])
    np.testing.assert_array_equal(numbers_of(words), np.where(np.isinf(expected), np.nan, expected))


def outcome(content, **options):
    try:
        found = sh.read_file("p", content=content, **options)
    except ValueError as error:
        return str(error)
    arrays = [a.tobytes() for a in (*found.frames, *found.weights, found.centre) if a is not None]
    return arrays, found.description, found.notes, found.times, found.radius, found.deviation


def one_by_one(content, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spherehu.io.packed.FEWEST_LINES", math.inf)
        patch.setattr(lines.Lines, "_even_table", lambda *_: None)
        patch.setattr("spherehu.io.points.plain_directions", lambda items: [None] * len(items))
        patch.setattr("spherehu.io.points.are_distinct", lambda points: False)
        patch.setattr(sphere, "no_centre_is_better", lambda *_: [False])
        return outcome(content, **options)


def some_points(rng, count):
    draw = np.random.default_rng(rng.randrange(2**32))
    points = normalize(draw.normal(size=(count, 3)))
    points *= 1 + rng.choice([0, 0, 0, 1e-3, 0.01]) * draw.normal(size=(count, 1))
    points += rng.choice([0, 0, 0, 0, 1e-6, 1e-3, 0.3])
    if rng.random() < 0.15:
        points[-1] = rng.choice([points[0], 0])
    return points


def spoilt(rng, rows, separator):
    """The lines of these rows, a few of them irregular."""
    for _ in range(rng.choice([0, 0, 1, 1, 2, 4])):
        place = rng.choice([rng.randrange(len(rows)), len(rows) - 1])
        row, kind = rows[place], rng.randrange(8)
        if kind < 4:
            row[rng.randrange(len(row))] = rng.choice(ODD_FIELDS)
        elif kind == 4:
            rows[place] = rng.choice([row[:-1] or row, [*row, "1"], [*row, ""], list(rows[0])])
        elif kind == 5:
            row[0] = rng.choice(["#", "%", " !", "//"]) + row[0]
        else:
            rows.insert(place + 1, [rng.choice(ODD_LINES)])
    return [separator.join(row) for row in rows]


def some_table(rng):
    points, form = some_points(rng, 90), rng.choice(FORMS)
    x, y, z = points.T
    angles = {"lon": np.degrees(np.arctan2(y, x)), "lat": np.degrees(np.arcsin(z.clip(-1, 1)))}
    named = rng.choice([{"x": x, "y": y, "z": z}] * 2 + [angles])
    columns = {name: [form.format(v) for v in values.tolist()] for name, values in named.items()}
    others = {
        "id": [rng.choice(["{}", '"{}"']).format(k) for k in range(90)],
        "name": rng.choices(rng.choice([["A", "B2"], ["é", '"a b"', "1/2"]]), k=90),
        "frame": [str(k // 30) for k in range(90)],
        "weight": [str(rng.randrange(40) / 4) for _ in range(90)],
    }
    for name in rng.sample(list(others), rng.randrange(3)):
        extra = {name: others[name]}
        columns = rng.choice([columns | extra, extra | columns])
    separator = rng.choice([",", ", ", " ", "  ", "\t", ";", " | "])
    header = separator.join(columns)
    top = rng.choice([[], [header], [header], ["# title", f"# {header}"], ["90", header]])
    if rng.random() < 0.1:
        top = [separator.join(map(str, range(len(columns))))]
    body = spoilt(rng, [list(row) for row in zip(*columns.values(), strict=True)], separator)
    options = [{}] * 4 + [{"where": "name=A"}, {"where": "2>0"}, {"skip": 1}, {"frames": "1"}]
    return top + body + rng.choice([[], [], top[-1:] + body[:3]]), rng.choice(options)


def some_trajectory(rng):
    is_dump, form, text = rng.random() < 0.5, rng.choice(FORMS), []
    labels = rng.choice([["C"], ["C", "N"], ["1", "2"], ["C1", "é"]])
    for step in range(rng.choice([1, 3, 6])):
        points = some_points(rng, rng.choice([30, 30, 30, 120]))
        rows = [[rng.choice(labels), *map(form.format, point)] for point in points.tolist()]
        head = f"{len(rows)}\nstep {step}"
        if is_dump:
            head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS"
            head += " pp pp pp" + "\n-2 2" * 3 + "\nITEM: ATOMS type x y z"
        text += head.split("\n")
        text += spoilt(rng, rows, " ") if rng.random() < 0.3 else map(" ".join, rows)
    options = [{}] * 4 + [{"where": "1=C,1"}, {"frame": -1}, {"frames": "merge"}]
    options += [{"where": "radius<1.001"}, {"centre": [0.1, 0, 0]}]
    return text, rng.choice(options)


def some_file(make, seed):
    text, options = make(rng := random.Random(seed))
    end = rng.choice(["\n", "\n", "\r\n", "\r"])
    encoding = rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "cp1252"])
    return (end.join(text) + rng.choice([end, ""])).encode(encoding, "replace"), options


@pytest.mark.parametrize("make", [some_table, some_trajectory])
def test_the_quick_way_agrees_with_the_careful_one(monkeypatch, make):
    monkeypatch.setattr("spherehu.io.packed.FEWEST_LINES", 1)
    monkeypatch.setattr("spherehu.io.source._PIECE", 2**11)
    refused = 0
    for seed in range(120):
        content, options = some_file(make, seed)
        found = outcome(content, **options)
        assert found == one_by_one(content, **options), seed
        refused += isinstance(found, str)
    assert 10 < refused < 80


POINTS = sh.generate("uniform", 20_000)
ROWS = ["x,y,z", *(",".join(map(repr, point)) for point in POINTS.tolist())]


def with_line(line):
    """It is line 15,001."""
    return "\n".join([*ROWS[:15_000], line, *ROWS[15_000:]]).encode()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.6,oops,0.8", "line 15001: 'oops' in column 2 is not a number"),
        ("0.6,0.8", "line 15001: found 2 fields where other rows have 3"),
        ("second part", "line 15001: 'second part' stands among the rows"),
        ('"0,6",0,"0,8"', f"line 2: '{POINTS[0, 0]}' has a decimal point"),
    ],
)
def test_a_fault_deep_in_a_large_file_names_its_line(line, message):
    assert message in outcome(with_line(line))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_only_the_irregular_lines_of_a_large_file_are_split_one_by_one(monkeypatch, pack):
    seen, split = [], text_table.split
    monkeypatch.setattr(text_table, "split", lambda line, by: seen.append(line) or split(line, by))
    found = sh.read_file("p", content=pack(with_line("0.6,n/a,0.8") + b"\nsource: a survey"))
    assert found.points.tobytes() == normalize(POINTS).tobytes()
    assert found.notes == [
        "ignored the text after the last row",
        "dropped 1 row with no position (the first is number 15001)",
    ]
    assert len(seen) < 500


def test_plain_frames_are_not_read_one_by_one(monkeypatch):
    monkeypatch.delattr(lines.Lines, "rows")
    fitted, fit = [], sphere.fit_sphere
    monkeypatch.setattr("spherehu.io.points.fit_sphere", lambda p: fitted.append(p) or fit(p))
    stack = POINTS.reshape(200, 100, 3)
    frames = ("".join(f"C {x:.8f} {y:.8f} {z:.8f}\n" for x, y, z in points) for points in stack)
    found = sh.read_file("p", content="".join(f"100\n\n{frame}" for frame in frames).encode())
    np.testing.assert_allclose(found.points, stack, atol=2e-8)
    assert len(fitted) < 10


def test_a_large_table_holds_no_string_for_each_line(tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.io.source._PIECE", 2**14)
    size = (tmp_path / "p").write_text("\n".join(ROWS))
    sh.read_file(tmp_path / "p")
    assert peak(lambda: sh.read_file(tmp_path / "p")) < size + 6 * POINTS.nbytes


def test_progress_rises_through_fetching_and_parsing(monkeypatch):
    monkeypatch.setattr("spherehu.io.source._PIECE", 2**12)
    shares = []
    sh.read_file("p", content="\n".join(ROWS).encode(), progress=shares.append)
    assert shares == sorted(shares)
    assert shares[0] < 0.1
    assert sum(0.3 < share <= 1 for share in shares) > 10


def test_the_fit_is_skipped_only_where_it_would_keep_the_origin(monkeypatch):
    rng, sets = np.random.default_rng(0), []
    for _ in range(300):
        count, noise = rng.choice([20, 60, 500]), 10 ** rng.uniform(-11, -1.5)
        points = normalize(rng.normal(size=(count, 3)) + np.array([0, 0, rng.choice([0, 1, 3])]))
        points *= 1 + noise * rng.normal(size=(count, 1))
        sets.append(points + rng.normal(size=3) * noise * 5 / count**0.5)
    quick = [sphere.fit_sphere(points).centre for points in sets]
    monkeypatch.setattr(sphere, "no_centre_is_better", lambda *_: [False])
    np.testing.assert_array_equal(quick, [sphere.fit_sphere(points).centre for points in sets])
    assert 50 < np.any(quick, axis=1).sum() < 250


@pytest.mark.parametrize("levels", [2, 10, 1000, 10**9])
def test_copies_are_those_of_a_sort_by_all_coordinates(levels):
    points = np.random.default_rng(0).integers(-levels, levels, (500, 3)) / levels
    _, first, counts = np.unique(points[:, ::-1], axis=0, return_index=True, return_counts=True)
    np.testing.assert_array_equal(copies(points), (first, counts))


def test_a_small_file_imports_no_more_than_it_needs(tmp_path):
    (tmp_path / "p.csv").write_text("\n".join(ROWS[:1000]))
    np.save(tmp_path / "p.npy", POINTS[:1000])
    code = (
        "import sys, numpy; before = set(sys.modules); from spherehu.io import read_file;"
        " read_file('p.csv'); read_file('p.npy'); print(*set(sys.modules) - before)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    unwanted = {"numpy.ma", "scipy", "numba", "pandas", "zipfile", "tempfile", "gzip", "json"}
    assert not unwanted & set(run.stdout.split())
