"""Which files a `path` names. It is a glob, in which `{name}` stands for a value."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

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


def _expression(pattern: str, *, greedy: bool) -> re.Pattern[str]:
    """A field is a number if one fits, as in `T{T}*.xyz`; else as much, or as little, as it can."""
    parts, seen, field_mood, star_mood = [], set(), *(("", "?") if greedy else ("?", ""))
    for token in _TOKEN.finditer(pattern):
        text, name = token[0], token[1]
        if name in seen:
            parts.append(f"(?P={name})")
        elif name:
            seen.add(name)
            parts.append(f"(?P<{name}>(?<![0-9])(?>{NUMBER})|[^/]+{field_mood})")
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
    readings = [_expression(pattern, greedy=mood).fullmatch(found) for mood in (False, True)]
    fields = [
        {k: _printable(v) for k, v in match.groupdict().items()} for match in readings if match
    ]
    if fields and fields[0] != fields[-1]:
        name = next(name for name in fields[0] if fields[0][name] != fields[-1][name])
        raise ValueError(
            f"in {_printable(found)!r}, {{{name}}} could be {fields[0][name]!r} or"
            f" {fields[-1][name]!r}; write out more of the name around it"
        )
    return fields[0] if fields else None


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
    raise ValueError(f"no file matches {pattern!r}")
