"""Which files a `path` names. It is a glob, in which `{name}` stands for a value."""

import glob
import itertools
import os
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from spherehu.errors import InputError

_FIELD = re.compile(r"\{([^\W\d]\w*)\}")
_TOKEN = re.compile(rf"{_FIELD.pattern}|(?<![^/])\*\*(?:/|$)|\*+|\?|\[!?\]?[^\]/]*\]|.", re.DOTALL)
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class Match(NamedTuple):
    """A file, its relative path, and the text that stands in the place of each `{name}`."""

    path: Path
    name: str
    fields: dict[str, str]


def _printable(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return os.fsencode(text).decode(errors="backslashreplace")


@lru_cache(maxsize=256)
def _expression(pattern: str, numeric: tuple[str, ...], *, greedy: bool) -> re.Pattern[str]:
    """The `numeric` fields take a number, uncut; the others as much, or as little, as they can."""
    parts, seen = [], set()
    field_mood, star_mood = ("", "?") if greedy else ("?", "")
    for token in _TOKEN.finditer(pattern):
        text, name = token[0], token[1]
        if name in seen:
            parts.append(f"(?P={name})")
        elif name:
            seen.add(name)
            numeral = rf"(?<![0-9])(?<![0-9]\.)(?<![0-9][eE])(?<![0-9][eE][-+])(?>{NUMBER})"
            parts.append(f"(?P<{name}>{numeral if name in numeric else f'[^/]+{field_mood}'})")
        elif text.startswith("**") and (text.endswith("/") or token.end() == len(pattern)):
            parts.append("(?:.*/)?" if text.endswith("/") else ".*")
        elif text[0] == "*":
            parts.append(f"[^/]*{star_mood}")
        elif text == "?" or len(text) > 1:
            parts.append("[^/]")  # the glob has checked which characters may stand here
        else:
            parts.append(re.escape(text))
    return re.compile("".join(parts), re.DOTALL)


def _fields(pattern: str, found: str) -> dict[str, str] | None:
    """The reading with the most numbers, as in `{kind}_{T}`, if there is just one."""
    names = list(dict.fromkeys(_FIELD.findall(pattern)))
    for count in reversed(range(len(names) + 1)):
        choices = itertools.product(itertools.combinations(names, count), (False, True))
        matches = (_expression(pattern, c, greedy=mood).fullmatch(found) for c, mood in choices)
        readings = [{name: _printable(match[name]) for name in names} for match in matches if match]
        for other, name in itertools.product(readings, names):
            if other[name] != readings[0][name]:
                raise InputError(
                    f"in {_printable(found)!r}, {{{name}}} could be {readings[0][name]!r} or"
                    f" {other[name]!r}; write out more of the name around it"
                )
        if readings:
            return readings[0]
    return None


def _relative(path: Path, pattern: Path, folders: Sequence[Path]) -> str:
    """To the folder in which it was looked for, or else to the fixed beginning of the pattern."""
    fixed = (home for home in pattern.parents if not re.search(r"[*?[{]", str(home)))
    homes = (home.absolute() for home in (*folders, *fixed))
    home = next(home for home in homes if path.absolute().is_relative_to(home))
    return _printable(path.absolute().relative_to(home).as_posix())


def matching_files(pattern: str, folders: Sequence[Path] = (Path(),)) -> list[Match]:
    """The file of this very name, or else its matches, in the first folder that has any."""
    expanded = Path(pattern).expanduser()
    text = str(expanded)
    for folder in folders:
        candidates: dict[str, dict[str, str] | None] = {text: {}}
        if not (folder / expanded).is_file():
            # A folder may have braces in its name, so they are first taken as they stand.
            candidates = {name: {} for name in glob.glob(text, root_dir=folder, recursive=True)}
        if not candidates and _FIELD.search(text):
            wild = glob.glob(_FIELD.sub("?*", text), root_dir=folder, recursive=True)
            candidates = {name: _fields(text, name) for name in wild if (folder / name).is_file()}
        matches = [
            Match(folder / name, _relative(folder / name, expanded, [folder, *folders]), fields)
            for name, fields in sorted(candidates.items())
            if fields is not None and (folder / name).is_file()
        ]
        if matches:
            return matches
    raise InputError(f"no file matches {pattern!r}{_hint(text, folders)}")


def _hint(pattern: str, folders: Sequence[Path]) -> str:
    if formatted := re.search(r"\{(\w+):[^}]*\}", pattern):
        return f"; write {{{formatted[1]}}} without a format"
    wild = _FIELD.sub("?*", pattern)
    if any((home / name).is_dir() for home in folders for name in glob.glob(wild, root_dir=home)):
        return "; folders do, so add the files' names, as in /*.xyz"
    return ""
