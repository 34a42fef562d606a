"""A sweep's input files: what their paths and their frames say, and which cell each belongs to."""

import glob
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.errors import InputError, counted
from spherehu.parts.own.reads import fingerprint
from spherehu.parts.parameters import FRAME, Values, as_meant, expand
from spherehu.parts.patterns import NUMBER, Match, matching_files
from spherehu.parts.source import Source, frames_at
from spherehu.sweep.plan.fingerprint import digest

# In a path these fields make no axis of their own: n is one anyway, and seeds are the samples.
_SIZE, _SEED = "n", "seed"


class Frame(NamedTuple):
    """Its number of points, the hash of its content, and the time that the file gives it."""

    n: int
    origin: str
    time: float | None = None


class InputFile(NamedTuple):
    """`name` is its relative path, and `labels` has the value of each `{name}` in that."""

    path: Path
    name: str
    labels: dict[str, Any]
    frames: list[Frame]


# For each way of reading them, all the files.
Files = dict[str, list[InputFile]]
# The frames that one file gives to one cell, by their indices.
Selection = tuple[InputFile, tuple[int, ...]]


def find_files(patterns: Any, folders: Sequence[Path]) -> list[InputFile]:
    """With their labels, but not yet read."""
    found: dict[Path, Match] = {}
    for pattern in expand("path", patterns):
        found |= {match.path.absolute(): match for match in matching_files(str(pattern), folders)}
    if len({match.name for match in found.values()}) < len(found):  # from several absolute paths
        home = os.path.commonpath(list(found))
        found = {path: m._replace(name=os.path.relpath(path, home)) for path, m in found.items()}
    matches = list(found.values())
    for match in matches:
        if odd := set(match.fields) ^ set(matches[0].fields):
            raise InputError(f"only some of the paths have {{{min(odd)}}}; give it to all, or none")
    values = {name: _typed({m.fields[name] for m in matches}) for name in matches[0].fields}
    return [
        InputFile(path, match.name, {k: values[k][text] for k, text in match.fields.items()}, [])
        for path, match in sorted(found.items())
    ]


def content_of(patterns: Sequence[str], folders: Sequence[Path]) -> str:
    """Hash what these files, globs and folders hold. A name without a file may be a program's."""
    contents = []
    for pattern in map(os.path.expanduser, patterns):
        forms = (glob.escape(pattern), pattern)
        globs = (os.path.join(glob.escape(str(f)), form) for f in folders for form in forms)
        found = next(filter(None, (glob.glob(each, recursive=True) for each in globs)), [])
        items = [f"file:{file}" for path in sorted(found) for file in _files_in(Path(path))]
        if not (own := list(filter(None, map(fingerprint, items or [f"program:{pattern}"])))):
            places = " or ".join(map(str, dict.fromkeys(folders)))
            raise InputError(f"depends: there is no file {pattern!r} in {places}")
        contents.append(own)
    return digest(sorted(contents))


def _files_in(path: Path) -> Iterator[Path]:
    """Yield a path and all below it, but for hidden files, Python's caches and sweeps' results."""
    for inner in sorted(path.iterdir()) if path.is_dir() else ():
        if not (inner.name.startswith((".", "__pycache__")) or (inner / ".spherehu").exists()):
            yield from _files_in(inner)
    yield path


def _typed(texts: set[str]) -> dict[str, Any]:
    """Numbers if all are; and then integers if all are written so."""
    if all(re.fullmatch(r"[-+]?[0-9]{1,18}", text) for text in texts):
        return {text: int(text) for text in texts}
    if all(re.fullmatch(NUMBER, text) and math.isfinite(float(text)) for text in texts):
        return {text: as_meant(float(text) + 0.0) for text in texts}
    return {text: text for text in texts}


def label_names(files: Sequence[InputFile]) -> list[str]:
    return [name for file in files[:1] for name in file.labels if name not in (_SIZE, _SEED)]


def label_values(name: str, files: Sequence[InputFile], wanted: Any) -> set[Any]:
    """All that the paths have; or, if the sweep has a key of that name, those that it asks for."""
    present = {file.labels[name] for file in files}
    if wanted is None:
        return present
    is_text = isinstance(next(iter(present)), str)
    chosen = set()
    for item in expand(name, wanted):
        value = str(item) if is_text else _typed({str(item)})[str(item)]
        if value not in present:
            some = ", ".join(map(str, sorted(present)[:10]))
            raise InputError(f"no path has {name} = {item}; they have {some}")
        chosen.add(value)
    return present - (present - chosen)  # as the paths spell them: 1.0 for 1


def reading_key(source: Source, values: Values) -> str:
    """Names the options with which files are read."""
    chosen = source.chosen(values)
    return digest({name: as_meant(chosen[name]) for name in chosen if name != "n"})


def read_file(
    source: Source, values: Values, file: InputFile, read_as: dict[str, list[str]]
) -> InputFile:
    """`read_as` gathers the names of the files that were read in each way."""
    samples = source.read(values, file.path)
    read_as.setdefault("; ".join(samples[0].notes), []).append(file.name)
    frames = [Frame(len(sample.value), sample.origin, sample.time) for sample in samples]
    stated = file.labels.get(_SIZE)
    if stated is not None and (others := {frame.n for frame in frames} - {stated}):
        raise InputError(
            f"{file.name} has {min(others)} points, but {{n}} in its path is {stated}; n is the"
            " number of points, so call that field otherwise"
        )
    return file._replace(frames=frames)


def frame_axis(given: Any, files: Files) -> list[int]:
    """From `all`, a list or a range. A range may reach beyond the last frame."""
    lengths = {len(file.frames) for read in files.values() for file in read}
    longest, indices = max(lengths), set()
    if isinstance(given, str):
        return list(range(longest))
    for item in given if isinstance(given, list | tuple) else [given]:
        for index in map(FRAME.normalize, FRAME.expand([item])):
            if index < 0 and len(lengths) > 1:
                raise InputError(
                    f"the files differ in length, so frame {index} is no one place on an axis;"
                    " give it as a single value"
                )
            if -longest <= index < longest:
                indices.add(index % longest)
            elif not isinstance(item, Mapping):
                raise InputError(f"no file has frame {index}; the last is {longest - 1}")
    if not indices:
        raise InputError(f"no file has a frame in that range; the last is {longest - 1}")
    return sorted(indices)


def by_labels(files: Sequence[InputFile]) -> dict[tuple[Any, ...], list[InputFile]]:
    names, groups = label_names(files), defaultdict(list)
    for file in files:
        groups[tuple(file.labels[name] for name in names)].append(file)
    return groups


def by_size(files: Sequence[InputFile], frame: int | None) -> dict[int, list[Selection]]:
    """One frame of each file that is long enough, or else all of them."""
    found: dict[int, list[Selection]] = defaultdict(list)
    for file in files:
        indices = defaultdict(list)
        for index in frames_at(frame, len(file.frames)):
            indices[file.frames[index].n].append(index)
        for n, own in indices.items():
            found[n].append((file, tuple(own)))
    return found


def by_mean_size(files: Sequence[InputFile], frame: int | None) -> dict[int, list[Selection]]:
    """The same frames as one ensemble, whose number of points fluctuates."""
    each = ((file, tuple(frames_at(frame, len(file.frames)))) for file in files)
    selections = [(file, indices) for file, indices in each if indices]
    sizes = [file.frames[index].n for file, indices in selections for index in indices]
    return {round(sum(sizes) / len(sizes)): selections} if sizes else {}


def pooling(cells: Mapping[str, Sequence[Selection]]) -> Iterator[tuple[bool, str]]:
    """What is averaged in one of these cells, each with whether the user may not have meant it."""
    name, fullest = max(cells.items(), key=lambda item: len(item[1]))
    if len(fullest) > 1:
        first, last = fullest[0][0], fullest[-1][0]
        pooled = sum(len(selections) > 1 for selections in cells.values())
        files = f"{len(fullest):,} files, from {first.name} to {last.name},"
        text = f"{files} are pooled into the cell {name}"
        text += f", and several into {counted(pooled - 1, 'other cell')}" if pooled > 1 else ""
        advice = (
            "; if they differ in a parameter, write it into `path` as in runs/T{T}/*.xyz, and if"
            " only in their seed, as {seed}"
        )
        yield (False, text) if first.labels else (True, text + advice)
    file, frames = max((s for some in cells.values() for s in some), key=lambda s: len(s[1]))
    if len(frames) > 1:
        text = f"{len(frames):,} frames of {file.name} are pooled as samples"
        yield False, f"{text}; `frame: all` follows them in time instead"
