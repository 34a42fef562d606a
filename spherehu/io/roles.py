"""What a column's name says that it holds."""

import re
from collections.abc import Sequence
from functools import lru_cache

from spherehu.errors import InputError, unknown
from spherehu.io.numbers import is_count
from spherehu.limits import MAX_DIM

Choice = dict[str, int]  # from role to column

CARTESIAN = ("x", "y", "z")
NUMBERED = tuple(f"x{axis + 1}" for axis in range(MAX_DIM + 1))  # the coordinates of S^d
# The angle about the axis, and the angle from the equator or from the pole.
PAIRS = (
    ("lon", "lat"),
    ("ra", "dec"),
    ("azimuth", "elevation"),
    ("phi", "theta"),
    ("lon", "colat"),
    ("azimuth", "colat"),
    ("phi", "colat"),
    ("azimuth", "lat"),
    *((around, "cos_theta") for around in ("phi", "lon", "azimuth", "ra")),
)
_NAMES = {
    "lon": "lon long longitude lng lons longitudes glon elon reclong longitud länge laenge",
    "lat": "lat latitude lats latitudes glat elat reclat latitud breite",
    "ra": "ra rightascension ascension radeg rarad rahours",
    "dec": "dec de decl declination decdeg dedeg decrad",
    "azimuth": "azimuth az azi azim",
    "elevation": "elevation el elev alt altitude",
    "theta": "theta θ ϑ",
    "phi": "phi φ ϕ",
    "colat": "colat colatitude polar inclination zenith",
    "cos_theta": "cos_theta sin_lat",
    "weight": "weight weights w wt wgt",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_UNITS = {
    "degrees": r"°|(?<![a-z])deg|deg$|d:m:s",
    "radians": r"(?<![a-z])rad(ians?)?(?![a-z])|^(ra|dec)rad$",
    "hours": r"(?<![a-z])(h|hrs?|hms|hours?)(?![a-z])|^rahours$",
}
SIZES = {"radius": 1.0, "diameter": 0.5}  # roles in `--columns`, and what makes each a radius
_NOT_POSITIONS = {"e", "err", "error", "errors", "unc", "sigma", "sig", "std", "pm", "corr", "rate"}
_SKIP = ("", "-", "_", "skip")


def unit_of(name: str) -> str | None:
    """The angle unit that a column's name states."""
    return next((unit for unit, mark in _UNITS.items() if re.search(mark, name.lower())), None)


def without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name)


def _words(name: str) -> list[str]:
    name = re.sub(r"[(\[].*?[)\]]", " ", name)
    name = re.sub(r"(?i)\br\.a\.?", "ra ", name)
    name = re.sub(r"(?i)(?<![a-z])(ra|dec?)(?=[jb]?(2000|1950))", r"\1 ", name)
    name = re.sub(r"(?i)(?<![a-z])co[-_ ](?=lat)", "co", name)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower())


def _role(name: str) -> tuple[str, tuple[str, ...]] | None:
    """A column's role, and the rest of its name."""
    words = _words(name)
    if re.search(r"(?i)cos\W*_?(theta|θ|colat)|sin\W*_?(lat|dec)", name):
        return "cos_theta", ()
    if {"sin", "cos", "tan"} & set(words):
        return None
    if _NOT_POSITIONS & set(words[:1] if words[-1:] == ["e"] else words):
        return None
    for index, word in enumerate(words):
        role = word if word in CARTESIAN else _ROLES.get(word)
        if role and not (role == "weight" and len(words) > 1):
            return role, (*words[:index], *words[index + 1 :])
    if len(words) == 1 and (match := re.fullmatch(r"(.+)([xyz])|([xyz])(.+)", words[0])):
        return match[2] or match[3], (match[1] or match[4], "")
    return None


def is_angle(name: str) -> bool:
    """Whether a column is named like an angle of a position."""
    return (role := _role(name)) is not None and any(role[0] in pair for pair in PAIRS)


def _partners(first: int, options: list[dict[int, tuple[str, ...]]]) -> list[int]:
    """The columns whose names have the same rest. Of repeated names, the nth goes with the nth."""
    alike = [[i for i, rest in option.items() if rest == options[0][first]] for option in options]
    place = alike[0].index(first)
    return [columns[min(place, len(columns) - 1)] for columns in alike if columns]


def candidates(names: Sequence[str]) -> list[Choice]:
    """Every set of columns that gives positions, each with the weights if a column is named so."""
    return [dict(choice) for choice in _candidates(tuple(names))]


@lru_cache(maxsize=16)  # every frame of a trajectory asks again
def _candidates(names: tuple[str, ...]) -> list[Choice]:
    found: dict[str, dict[int, tuple[str, ...]]] = {}
    for index, name in enumerate(names):
        if role := _role(name):
            found.setdefault(role[0], {})[index] = role[1]
    choices = []
    for roles in (CARTESIAN, *PAIRS):
        options = [found.get(role, {}) for role in roles]
        groups = [_partners(first, options) for first in options[0]]
        groups = [group for group in groups if len(group) >= len(roles)]
        if roles == CARTESIAN:
            # "x y z" is the position, and "vx vy vz" beside it is something else.
            groups = [group for group in groups if not options[0][group[0]]] or groups
        elif not groups and all(options):
            groups = [[a, b] for a in options[0] for b in options[1]]
        choices += [dict(zip(roles, group, strict=False)) for group in groups]
    lower = [without_unit(name).strip().lower() for name in names]
    if not choices and {"l", "b"} <= set(lower):
        choices = [{"lon": lower.index("l"), "lat": lower.index("b")}]
    # Beside u and v, a w is a velocity; beside h, it is a width.
    named = [i for i in found.get("weight", ()) if lower[i] != "w" or not {"v", "h"} & set(lower)]
    weight = {"weight": named[0]} if named else {}
    return [choice | weight for choice in choices]


def is_split(names: Sequence[str]) -> bool:
    """Whether an angle's minutes have a column of their own."""
    pattern = r"(?i)(lat|lon|ra|de)[a-z]*[_ ]min(utes)?|ram|dem"
    split = [name for name in names if re.fullmatch(pattern, name)]
    return len(split) >= 2 and not any("max" in name.lower() for name in names)


def parse_option(
    columns: str | Sequence[str], names: Sequence[str], width: int, *, with_sizes: bool = False
) -> Choice:
    """The choice that `--columns` spells: roles in order, `role=column` pairs, or header names."""
    items = [item.strip() for item in (columns.split(",") if isinstance(columns, str) else columns)]
    lower = [name.strip().lower() for name in names]
    if all(item and item.lower() in lower for item in items) and not set(NUMBERED[:4]) <= set(
        items
    ):
        picked = [lower.index(item.lower()) for item in items]
        if found := candidates([names[index] for index in picked]):
            return {role: picked[index] for role, index in found[0].items()}
        if len(picked) == 3:
            return dict(zip(CARTESIAN, picked, strict=True))
        raise InputError(
            f"say what each column holds, as in --columns lon={items[0]},lat={items[-1]}"
        )
    choice = {}
    for position, item in enumerate(items):
        word, _, column = (part.strip() for part in item.partition("="))
        if word.lower() in _SKIP:
            continue
        plain = (*CARTESIAN, *NUMBERED, *SIZES)
        role = word.lower() if word.lower() in plain else _ROLES.get(word.lower())
        if role is None:
            known = [*CARTESIAN, *_NAMES, *SIZES, *filter(None, names)]
            raise unknown("role in --columns", word, known)
        if role in choice:
            raise InputError(f"--columns names {role} twice")
        if column and column.lower() in lower:
            position = names.index(column) if column in names else lower.index(column.lower())
        elif column and column.lower() in (bare := [without_unit(name) for name in lower]):
            position = bare.index(column.lower())
        elif is_count(column):
            position = int(column) - 1
        elif column:
            raise unknown("column", column, filter(None, names))
        if not 0 <= position < width:
            raise InputError(f"--columns asks for column {position + 1}, but there are {width}")
        choice[role] = position
    if len(set(choice.values())) < len(choice):
        raise InputError("--columns gives one column two roles")
    sizes = {role: choice.pop(role) for role in SIZES if role in choice}
    numbered = NUMBERED[: max(len(set(choice) - {"weight"}), 3)]
    for roles in (CARTESIAN, numbered, *PAIRS):
        if set(choice) - {"weight"} == set(roles):
            ordered = {role: choice[role] for role in (*roles, "weight") if role in choice}
            return ordered | sizes if with_sizes else ordered
    raise InputError(
        "--columns needs x,y,z, or x1,x2,x3,x4 and so on, or two angles such as lon,lat; it"
        " may add weight, radius or diameter"
    )


def spell(choice: Choice, names: Sequence[str], width: int) -> str:
    """The value of `--columns` that selects `choice`."""
    if width <= 6 and not any(names):
        by_column = {column: role for role, column in choice.items()}
        return ",".join(by_column.get(index, "_") for index in range(width))
    names = [without_unit(name) for name in names]
    plain = {i: name for i, name in enumerate(names) if re.fullmatch(r"[A-Za-z_][\w.]*", name)}
    plain = {i: name for i, name in plain.items() if list(names).count(name) == 1}
    return ",".join(f"{role}={plain.get(i, i + 1)}" for role, i in choice.items())
