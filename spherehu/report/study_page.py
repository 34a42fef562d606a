"""The text of a study's page, filled up with pictures and explorers as far as its budget goes."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import xarray as xr

from spherehu.errors import counted
from spherehu.parts import registry
from spherehu.report import budget, tables
from spherehu.report.canvas import SweepResult
from spherehu.report.explorer.study import explorers
from spherehu.report.page import render
from spherehu.report.pictures import Picture, Words
from spherehu.sweep.reduce.results import Results
from spherehu.sweep.reduce.summary import cell_table, extrapolation_table

_MOST_FAILURES = 50
_FIGURE_TAGS = 300  # bytes


class Section(NamedTuple):
    """One sweep. It is `shown` if any of its cells has samples."""

    results: Results
    shown: SweepResult | None
    pictures: list[Picture]


def title_of(results: Results) -> str:
    return f"{results.name} (partial)" if results.wanted else results.name


def words_in(sections: Sequence[Section]) -> Words:
    for_tables = budget.TABLE_SHARE * budget.PAGE_BYTES / len(sections)
    overviews = tables.overviews([each.shown for each in sections if each.shown is not None])
    texts = [_text(section, for_tables) for section in sections]
    return Words(texts, [table._asdict() for table in overviews])


def study_page(
    sections: Sequence[Section], shared: list[Picture], words: Words | None = None
) -> str:
    """`shared` are the pictures of the whole study."""
    is_partial = any(section.results.wanted for section in sections)
    shown = [section.shown for section in sections if section.shown is not None]
    texts, overviews = words or words_in(sections)
    drawn = [shared, *(each.pictures for each in sections)]

    def page(kept: Sequence[list[Picture]], data: Sequence[str]) -> str:
        galleries = [
            {"kept": own, "left_out": [picture.name for picture in every if picture not in own]}
            for own, every in zip(kept, drawn, strict=True)
        ]
        waiting = iter(data)
        return render(
            "study.html",
            title="Sweep report (partial)" if is_partial else "Sweep report",
            is_partial=is_partial,
            overviews=overviews,
            shared=galleries[0],
            sections=[
                text | {"gallery": gallery, "explorer": section.shown and next(waiting)}
                for section, text, gallery in zip(sections, texts, galleries[1:], strict=True)
            ],
        )

    def room(kept: Sequence[list[Picture]]) -> int:
        return budget.PAGE_BYTES - len(page(kept, ["{}"] * len(shown)).encode())

    kept = budget.in_turns(drawn, _picture_bytes, budget.PICTURE_SHARE * room([[]] * len(drawn)))
    return page(kept, explorers(shown, room(kept)))


def _picture_bytes(picture: Picture) -> int:
    words = escape(2 * picture.title + picture.caption + picture.name)
    return len(picture.url) + len(words.encode()) + _FIGURE_TAGS


def _description(summary: xr.Dataset) -> str:
    """An earlier store has none, but its generator is one of ours."""
    name, space = summary.attrs["generator"], summary.attrs["space"]
    if "description" in summary.attrs:
        return summary.attrs["description"]
    return registry.generator(name, space).summary if name in registry.GENERATORS[space] else ""


def _text(section: Section, for_tables: float) -> dict[str, Any]:
    """All that the page says of a sweep, but for its figures and its explorer."""
    summary, wanted = section.results.summary, section.results.wanted
    text: dict[str, Any] = {"name": title_of(section.results), "text": "", "partial": ""}
    text |= {
        "generator": "",
        "warnings": [],
        "failures": [],
        "failed": 0,
        "tables": {},
        "at_max": 0,
    }
    done = 0 if summary is None else int(summary.samples.sum())
    if wanted:
        text["partial"] = f"Partial: this shows {done:,} of its {counted(wanted, 'sample')}."
    if summary is None:
        return text
    failures, cells = list(summary.attrs["failures"].items()), int((summary.samples > 0).sum())
    return text | {
        "generator": summary.attrs["generator"],
        "text": f"{_description(summary)} {counted(cells, 'cell')}, {counted(done, 'sample')}.",
        "warnings": summary.attrs["warnings"],
        "failures": failures[:_MOST_FAILURES],
        "failed": len(failures),
        "at_max": 0 if section.shown is None else int(section.shown.cells.reached_max.sum()),
        "tables": {
            "Fits across cells (extrapolations.csv)": tables.from_frame(
                extrapolation_table(summary), for_tables / 4
            )._asdict(),
            "Results by cell (fits.csv)": tables.from_frame(
                cell_table(summary), for_tables * 3 / 4
            )._asdict(),
        },
    }
