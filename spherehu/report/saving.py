"""Puts a finished report, and its figures as files, into the study's folder."""

from collections.abc import Sequence
from pathlib import Path

from spherehu.io.write import write_atomically
from spherehu.report.pictures import Gallery
from spherehu.sweep.store.folder import FIGURE_INDEX, Folder


def save_report(
    folder: Folder, names: Sequence[str], galleries: Sequence[Gallery], page: str
) -> None:
    """The gallery of the whole study comes first."""
    for name, gallery in zip(["", *names], galleries, strict=True):
        _save(gallery.files, folder.root / name / "figures")
    write_atomically(folder.root / "report.html", page)
    folder.partial_report.unlink(missing_ok=True)


def _save(files: dict[str, bytes], folder: Path) -> None:
    """Put them into `folder`, and remove those that only an earlier report drew."""
    folder.mkdir(exist_ok=True)
    index = folder / FIGURE_INDEX
    for name in set(index.read_text().split() if index.exists() else ()) - set(files):
        (folder / Path(name).name).unlink(missing_ok=True)
    write_atomically(index, "\n".join(files))
    for name, content in files.items():
        write_atomically(folder / name, content)
