"""The figures of a sweep or of a study: found among the topics, and drawn."""

import pkgutil
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from spherehu.report import figures
from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.drawing import draw, draw_with_files, figure_settings
from spherehu.report.pictures import Gallery

_ALL = slice(None)


def _topics(space: str) -> list[ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(figures.__path__))
    modules = (import_module(f"{figures.__name__}.{name}") for name in names)
    suited = (module for module in modules if space in getattr(module, "SPACES", ("sphere",)))
    return sorted(suited, key=lambda module: module.ORDER)


def sweep_plots(result: SweepResult, topics: slice = _ALL) -> Iterator[Plot]:
    for topic in _topics(result.summary.attrs["space"])[topics]:
        if hasattr(topic, "sweep_figures"):
            yield from topic.sweep_figures(result)


def study_plots(results: Sequence[SweepResult]) -> Iterator[Plot]:
    for space in ("sphere", "box"):
        alike = [result for result in results if result.summary.attrs["space"] == space]
        for topic in _topics(space) if alike else ():
            if hasattr(topic, "study_figures"):
                yield from topic.study_figures(alike)


class Job(NamedTuple):
    """The figures of one sweep, of these `topics`; or those that set several side by side."""

    subject: SweepResult | list[SweepResult]
    with_files: bool
    topics: slice = _ALL

    def draw(self, between: Callable[[], None]) -> Gallery:
        subject, pictures, files = self.subject, [], dict[str, bytes]()
        with figure_settings():
            for plot in (
                study_plots(subject)
                if isinstance(subject, list)
                else sweep_plots(subject, self.topics)
            ):
                between()
                picture, own = draw_with_files(plot) if self.with_files else (draw(plot), {})
                pictures.append(picture)
                files |= own
        return Gallery(pictures, files)
