"""What a function's results depend on beside its code, as far as that shows before it is called."""

import ast
import hashlib
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType, NoneType

from spherehu.parts.own.loading import Instance
from spherehu.parts.own.modules import Module
from spherehu.parts.own.objects import Survey
from spherehu.parts.own.syntax import Place, Reach

# These libraries open files in compiled code, which raises no audit event; the others may.
_ALWAYS_UNSEEN = ("h5py", "netCDF4", "h5netcdf", "tables", "pyarrow", "polars", "gsd", "mdtraj")
_OFTEN_UNSEEN = ("xarray", "pandas", "MDAnalysis", "fitsio", "gemmi", "cv2", "duckdb")
_READS_ENVIRONMENT = re.compile(r"\b(environ|getenv|expandvars)\b")
# These tell of the machine or the job, or are credentials, and so stay as each worker has them.
_OF_THE_MACHINE = re.compile(
    r"(SLURM|PBS|SGE|LSB|OMPI|CUDA|DASK|NUMBA|XDG|LD|SSH)_\w*|\w*(THREADS|TMP|TMPDIR|SCRATCH)"
    r"|(\w+_)?((API)?KEY|SECRET|TOKEN|AUTH|PASS(WD|WORD)?|CREDENTIALS)(_\w+)?"
    r"|(PYTHON)?PATH|HOME|USER|HOST(NAME)?|PWD|SHELL|DISPLAY|JOB_ID|NSLOTS|_"
)
LOOKS_AROUND = re.compile(r"__file__|__import__|import_module|get(source|abs)?file|co_filename")
_FOLDER_OF_FILE = re.compile(
    r"dirname\(([\w.]+\()?__file__|__file__\)(\.\w+\(\))?\.(parent|with_name)"
)
_FIXED = (NoneType, int, float, str, Path, FunctionType)


def of(words: Iterable[str]) -> str:
    """Hash these words into a revision."""
    return hashlib.blake2b("\n".join(words).encode(), digest_size=8).hexdigest()


def unseen(libraries: Collection[str]) -> list[str]:
    """Return those of the libraries whose reading cannot be recorded."""
    return [name for name in _ALWAYS_UNSEEN if name in libraries]


def environment(strings: Iterable[str], words: Iterable[str]) -> dict[str, str | None]:
    """Return the variables that code may read, if its `words` show that it reads any.

    They are those that its `strings` name, or begin with a prefix such as `MODEL_`. Their values
    go to the workers, so a URL with a password is left out.
    """
    if not any(map(_READS_ENVIRONMENT.search, words)):
        return {}
    names = set(re.findall(r"[A-Za-z_]\w*", " ".join(strings), re.ASCII))
    prefixes = tuple(name for name in names if name.strip("_") and name.endswith("_"))
    names.update(name for name in os.environ if name.startswith(prefixes))
    found = {name: os.environ.get(name) for name in names if not _OF_THE_MACHINE.fullmatch(name)}
    return {name: value for name, value in found.items() if not re.search("://.*@", value or "")}


def needed(reach: Reach, instance: Instance) -> Reach:
    """Return the statements whose inputs bear on the function: not those of another's data."""
    loaded = instance.importer.loaded

    def is_mutable(place: Place) -> bool:
        home, *name = place
        return home in loaded and not (name and isinstance(vars(loaded[home]).get(*name), _FIXED))

    return reach.narrowed(is_mutable)


def on_import(reach: Reach, instance: Instance) -> list[str]:
    """Spell out what these statements read as they were imported.

    That is the fingerprints of their inputs, and the values of those that may read unseen. Other
    values are left out, since a temporary name or a last bit may differ from process to process.
    """
    importer, static = instance.importer, instance.carrier.modules
    lines = {(statement.home, statement.node.lineno) for statement in reach.statements}
    inputs = {k: v for k, v in importer.inputs.items() if k in lines or k[0] not in static}
    items = dict.fromkeys(item for items in inputs.values() for item in items)
    words = [str(instance.reads[item]) for item in items if item in instance.reads]
    for statement in reach.using((*_ALWAYS_UNSEEN, *_OFTEN_UNSEEN)):
        module = importer.loaded.get(statement.home)
        if module and not isinstance(statement.node, ast.FunctionDef):
            names = statement.binds.union(
                *(p[1:2] for p in statement.uses if p[0] == statement.home)
            )
            values = (vars(module).get(name) for name in sorted(names))
            data = [
                v for v in values if not (callable(v) or isinstance(v, ModuleType | Path | str))
            ]
            words += (
                [] if inputs.get((statement.home, statement.node.lineno)) else Survey(data).words
            )
    return words


def locations(reach: Reach, modules: Mapping[str, Module], folder: Path) -> list[str]:
    """Spell out where the modules lie that look beside themselves, from the config's `folder`.

    The name of a file is left out if only its folder is taken, so that it can be renamed.
    """
    words = set()
    for statement in reach.statements:
        if LOOKS_AROUND.search(text := ast.unparse(statement.node)):
            file = Path(modules[statement.home].file)
            place = file if "__file__" in _FOLDER_OF_FILE.sub("", text) else file.parent
            words.add(f"in {os.path.relpath(place, folder)}")
    return sorted(words)
