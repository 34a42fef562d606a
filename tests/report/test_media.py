"""Our scales, pixels and PDF files, against what matplotlib makes of the same figure."""

import io
import re
import zlib

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.path import Path
from PIL import Image
from scipy.ndimage import binary_dilation

from spherehu.report.drawing import figure_settings
from spherehu.report.media import DPI
from spherehu.report.media.pdf_syntax import outline
from spherehu.report.media.png import as_png
from spherehu.report.media.scales import Scale, use_scales
from spherehu.report.media.sheet import render

# How to draw each, and how many of its axes are plain.
KINDS = {
    "line": (lambda ax: ax.plot([0, 1, 2], [-3, 5, 4], "o--"), 2),
    "offset": (lambda ax: ax.plot([1e6, 1e6 + 1], [1e-9, 3e-9]), 2),
    "inverted": (lambda ax: ax.set(xlim=(5, 1), ylim=(2, -2)), 2),
    "no ticks": (lambda ax: ax.set(xticks=[], yticks=[]), 2),
    "words": (lambda ax: ax.set_xticks([0, 1], [r"$\no$", "b"], parse_math=False, size=7), 2),
    "slanted": (lambda ax: ax.set_xticks([0, 1], ["one", "two"], rotation=35), 1),
    "minor ticks": (lambda ax: ax.semilogx([1, 100], [1, 2]), 1),
    "grid": (lambda ax: ax.grid(), 0),
    "bar": (lambda ax: ax.figure.colorbar(ax.pcolormesh(np.eye(3)), label="S"), 4),
}


@pytest.fixture(autouse=True)
def settings():
    with figure_settings():
        yield


def figure_of(draw, layout=None):
    figure = Figure(figsize=(4, 3), dpi=DPI, layout=layout)
    ax = figure.add_subplot(xlabel="θ (radians)", ylabel="σ² of all")
    if not layout:
        figure.subplots_adjust(0.25, 0.25, 0.8, 0.8)
    draw(ax)
    return figure


def ours(figure, with_pdf=False):
    for ax in figure.axes:
        use_scales(ax)
    return render(figure, with_pdf=with_pdf)


@pytest.mark.parametrize("kind", KINDS)
def test_ink_lies_within_two_pixels_of_matplotlibs(kind):
    draw, plain = KINDS[kind]
    (canvas := FigureCanvasAgg(figure_of(draw))).draw()
    images = (
        np.asarray(canvas.buffer_rgba())[..., :3],
        np.asarray(ours(figure := figure_of(draw))[0]),
    )
    assert len(figure.findobj(Scale)) == plain
    for one, other in (images, images[::-1]):
        near = binary_dilation(other.min(axis=2) < 230, np.ones((5, 5)))
        assert near[one.min(axis=2) < 128].all()


@pytest.mark.parametrize("kind", ["line", "offset", "bar"])
def test_a_layout_leaves_the_same_room(kind):
    theirs, own = (figure_of(KINDS[kind][0], "constrained") for _ in range(2))
    FigureCanvasAgg(theirs).draw()
    ours(own)
    np.testing.assert_allclose(own.axes[0].bbox.extents, theirs.axes[0].bbox.extents, atol=3)


def test_pillow_reads_back_the_pixels():
    noise = Image.fromarray(np.random.default_rng(0).integers(256, size=(5, 7, 3), dtype=np.uint8))
    for image in (noise, noise.quantize(9)):
        read = Image.open(io.BytesIO(as_png(image)))
        assert read.convert("RGB").tobytes() == image.convert("RGB").tobytes()
        assert round(read.info["dpi"][0]) == DPI


def objects_of(pdf):
    """Each one's entries and stream by its number, found as a reader finds them."""
    table = pdf[int(pdf.split()[-2]) :]
    assert table.startswith(b"xref")
    found = {}
    for number, start in enumerate(map(int, re.findall(rb"(\d{10}) 00000 n", table)), 1):
        head, entries, rest = pdf[start:].split(b"\n", 2)
        assert head == b"%d 0 obj" % number
        length = re.search(rb"/Length (\d+)", entries)
        stream = zlib.decompress(rest[7 : 7 + int(length[1])]) if length else b""
        found[number] = entries.decode(), stream.decode("latin-1")
    return found


def page_of(figure):
    objects = objects_of(ours(figure, with_pdf=True)[1])
    (page,) = (entries for entries, _ in objects.values() if "/Type /Page " in entries)
    return objects, page, objects[int(re.search(r"/Contents (\d+)", page)[1])][1]


def test_a_pdf_has_the_figures_size_and_its_curves_as_paths():
    figure = figure_of(lambda ax: ax.plot([0, 1, 2, 3, 4], [0, 1, np.nan, 1, 0], "r--", alpha=0.5))
    _, page, operators = page_of(figure)
    assert "/MediaBox [0 0 288.000 216.000]" in page
    assert "/CA 0.500" in page
    curve = re.search(r"re W n /E0 gs 1.000 0.000 0.000 RG .* d\n([^Q]*)S Q", operators)[1]
    steps = np.array([line.split() for line in curve.splitlines()])
    assert "".join(steps[:, 2]) == "mlml"
    expected = figure.axes[0].transData.transform([[0, 0], [1, 1], [3, 1], [4, 0]])
    np.testing.assert_allclose(steps[:, :2].astype(float), expected, atol=0.01)


def test_a_pdfs_text_can_be_read_unless_it_needs_shaping():
    many = "".join(map(chr, range(0x100, 0x250)))  # more than a font has codes for
    texts = ["Božič (ℓ₀)", "AVATAR", "שלום", many]
    objects, _, operators = page_of(figure_of(lambda ax: [ax.text(0, 0, text) for text in texts]))
    (meanings,) = (stream for _, stream in objects.values() if "begincmap" in stream)
    letters = {k: chr(int(v, 16)) for k, v in re.findall(r"<(..)> <(....)>", meanings)}
    read = {
        "".join(
            letters[code] for run in re.findall("<(.*?)>", spelt) for code in re.findall("..", run)
        )
        for spelt in re.findall(r"Tm \[(.*)\] TJ", operators)
    }
    assert read >= {"θ (radians)", "σ² of all", "0.4", *texts[:2]}
    assert not read & set(texts[2:])


def test_a_pdf_has_a_mesh_as_an_image_the_right_way_up():
    objects, *_ = page_of(figure_of(lambda ax: ax.pcolormesh([[0], [1]], cmap="gray")))
    (rows,) = (stream for entries, stream in objects.values() if "/Image" in entries)
    assert (ord(rows[len(rows) // 4 + 300]), ord(rows[-len(rows) // 4 + 300])) == (255, 0)


def test_a_quadratic_curve_becomes_the_same_cubic_one():
    codes = [Path.MOVETO, Path.CURVE3, Path.CURVE3, Path.CLOSEPOLY]
    drawn = outline(Path([[0, 0], [3, 6], [6, 0], [0, 0]], codes))
    assert drawn == "0.00 0.00 m\n2.00 4.00 4.00 4.00 6.00 0.00 c\nh\n"
