"""The figures of a sweep or of a study: found among the topics, drawn, and saved as files."""

import pkgutil
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from spherehu.io.write import write_atomically
from spherehu.report import figures
from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.drawing import Picture, draw, draw_with_files, figure_settings
from spherehu.sweep.store.folder import FIGURE_INDEX


def _topics(space: str) -> list[ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(figures.__path__))
    modules = (import_module(f"{figures.__name__}.{name}") for name in names)
    suited = (module for module in modules if space in getattr(module, "SPACES", ("sphere",)))
    return sorted(suited, key=lambda module: module.ORDER)


def sweep_plots(result: SweepResult) -> Iterator[Plot]:
    for topic in _topics(result.summary.attrs["space"]):
        if hasattr(topic, "sweep_figures"):
            yield from topic.sweep_figures(result)


def study_plots(results: Sequence[SweepResult]) -> Iterator[Plot]:
    for space in ("sphere", "box"):
        alike = [result for result in results if result.summary.attrs["space"] == space]
        for topic in _topics(space) if alike else ():
            if hasattr(topic, "study_figures"):
                yield from topic.study_figures(alike)


class Gallery(NamedTuple):
    """Pictures for the page, and the content of their files by name."""

    pictures: list[Picture]
    files: dict[str, bytes]


class Job(NamedTuple):
    """The figures of one sweep, or those that set several side by side."""

    subject: SweepResult | list[SweepResult]
    with_files: bool

    def draw(self, between: Callable[[], None]) -> Gallery:
        subject, pictures, files = self.subject, [], dict[str, bytes]()
        with figure_settings():
            for plot in study_plots(subject) if isinstance(subject, list) else sweep_plots(subject):
                between()
                picture, own = draw_with_files(plot) if self.with_files else (draw(plot), {})
                pictures.append(picture)
                files |= own
        return Gallery(pictures, files)


def save(files: dict[str, bytes], folder: Path) -> None:
    """Put them into `folder`, and remove those that only an earlier report drew."""
    folder.mkdir(exist_ok=True)
    index = folder / FIGURE_INDEX
    for name in set(index.read_text().split() if index.exists() else ()) - set(files):
        (folder / Path(name).name).unlink(missing_ok=True)
    write_atomically(index, "\n".join(files))
    for name, content in files.items():
        write_atomically(folder / name, content)
