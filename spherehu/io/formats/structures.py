"""PDB and mmCIF, through gemmi: the first biological assembly, by atom or by chain."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.io.bounds import too_many_idle_lines
from spherehu.io.frame import Format, Frame, one_of, others_note, xyz_from
from spherehu.io.source import Source, require_rows
from spherehu.io.table import ColumnTable
from spherehu.limits import MAX_IDLE_LINES, MAX_POINTS
from spherehu.numerics.geometry import Array

Atoms = dict[str, Array]  # columns

_PDB_START = re.compile(r"(HEADER|TITLE |COMPND|AUTHOR|REMARK|CRYST1|MODEL |ATOM  |HETATM)")
_PDB_ATOM = re.compile(r"(?m)^(ATOM  |HETATM).{24}([ \d-]{3}\d\.\d{3}){3}")
_FEWEST_CHAINS = 12  # of a shell
_NAMES = ("x", "y", "z", "name", "element", "resname", "resid", "chain", "subchain", "water")


def _is_pdb(source: Source) -> bool:
    start = source.first_text().lstrip("\n")
    return bool(_PDB_START.match(start) and (_PDB_ATOM.search(start) or "\nREMARK " in start))


def _is_cif(source: Source) -> bool:
    return bool(
        re.match(r"(\s*#.*\n)*\s*data_\S*\s(?s:.*?)^\s*_\w", source.first_text(), re.MULTILINE)
    )


def _models(source: Source, gemmi: Any) -> Iterator[tuple[Any, Any]]:
    """The structure that has the header, and each model. Those of a PDB file come one by one."""
    if not _is_pdb(source):
        structure = gemmi.make_structure_from_block(gemmi.cif.read_string(source.text())[0])
        yield from ((structure, model) for model in structure)
        return
    first, lines, last_atom = None, [], 0
    for line in itertools.chain(source.lines(), ["END"]):
        lines.append(line)
        if line.startswith(("ATOM", "HETATM")):
            if (last_atom := len(lines)) > MAX_POINTS:
                require_rows(last_atom)
        elif len(lines) > last_atom + MAX_IDLE_LINES:
            raise too_many_idle_lines()
        elif line.startswith("END") and last_atom:
            last_atom = 0
            structure, lines = gemmi.read_pdb_string("\n".join(lines), max_line_length=80), []
            first = structure if first is None else first
            first.cell = structure.cell if structure.cell.is_crystal() else first.cell
            yield from ((first, model) for model in structure)


def _small_structure(source: Source, gemmi: Any) -> Iterator[Frame]:
    """The sites of a small molecule's CIF as they are listed, without its space group's copies."""
    small = gemmi.make_small_structure_from_block(gemmi.cif.read_string(source.text())[0])
    places = np.array([site.orth(small.cell).tolist() for site in small.sites]).reshape(-1, 3)
    columns = dict(zip("xyz", places.T, strict=True)) | {
        "element": [s.element.name for s in small.sites]
    }
    cell = np.array(small.cell.orth.mat.tolist()).T if len(small.symops) <= 1 else None
    yield Frame(ColumnTable.of(columns), "CIF, sites", xyz_from(0), cell=cell)


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    gemmi, kind = import_extra("gemmi", "molecules"), "PDB" if _is_pdb(source) else "mmCIF"
    if "_atom_site_fract_x" in source.first_text():
        yield from _small_structure(source, gemmi)
        return
    for structure, model in _models(source, gemmi):
        atoms = _assembled(_atoms(model), structure)
        chains, copies = _chains(atoms), int(atoms["copy"].max(initial=1))
        is_shell = len(chains["x"]) >= _FEWEST_CHAINS
        # A capsid's subunits are its points. A simulation's chains are not.
        usual = "chains" if is_shell and copies > 1 else "atoms"
        parts = {"atoms": atoms, "chains": chains}
        chosen = one_of(parts, [usual], variable, "part")
        assembly = f" of assembly {structure.assemblies[0].name}" if copies > 1 else ""
        frame = Frame(ColumnTable.of(parts[chosen]), f"{kind}, {chosen}{assembly}", xyz_from(0))
        frame.notes = others_note(chosen, list(parts)) if is_shell and variable is None else []
        is_simulated = structure.spacegroup_hm.replace(" ", "") in ("P1", "") and copies == 1
        if is_simulated and structure.cell.is_crystal() and chosen == "atoms":
            frame.cell = np.array(structure.cell.orth.mat.tolist()).T
        yield frame


def _atoms(model: Any) -> Atoms:
    rows = [
        (
            *atom.pos.tolist(),
            atom.name,
            atom.element.name,
            residue.name,
            residue.seqid.num or 0,
            chain.name,
            residue.subchain,
            int(residue.is_water()),
        )
        for chain in model
        for residue in chain
        for atom in _one_conformation(residue)
    ]
    if not rows:
        raise InputError("it holds no atoms")
    return {
        name: np.array(column) for name, column in zip(_NAMES, zip(*rows, strict=True), strict=True)
    }


def _one_conformation(residue: Any) -> list[Any]:
    first = {atom.name: atom.altloc for atom in reversed(list(residue))}
    return [atom for atom in residue if not atom.has_altloc() or atom.altloc == first[atom.name]]


def _assembled(atoms: Atoms, structure: Any) -> Atoms:
    """With the number of each atom's `copy`."""
    places = np.column_stack([atoms[axis] for axis in "xyz"])
    steps = [
        (
            np.flatnonzero(
                np.isin(atoms["chain"], list(g.chains))
                | np.isin(atoms["subchain"], list(g.subchains))
            ),
            g.operators,
        )
        for assembly in list(structure.assemblies)[:1]
        for g in assembly.generators
    ]
    count = sum(len(rows) * len(operators) for rows, operators in steps)
    require_rows(count or len(places), len(atoms))
    if not count:
        return atoms | {"copy": np.ones(len(places), int)}
    copies = [(rows, operator.transform) for rows, operators in steps for operator in operators]
    moved = np.concatenate(
        [places[rows] @ np.array(t.mat.tolist()).T + t.vec.tolist() for rows, t in copies]
    )
    rows = np.concatenate([rows for rows, _ in copies])
    numbers = np.repeat(np.arange(len(copies)) + 1, [len(rows) for rows, _ in copies])
    return (
        {k: column[rows] for k, column in atoms.items()}
        | dict(zip("xyz", moved.T, strict=True))
        | {"copy": numbers}
    )


def _chains(atoms: Atoms) -> Atoms:
    """The mean position of each copy of each chain, without its water."""
    rows = np.flatnonzero(atoms["water"] == 0)
    names = np.unique(atoms["chain"][rows], return_inverse=True)[1]
    keys = atoms["copy"][rows] * (names.max(initial=0) + 1) + names
    _, first, places, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    centres = {axis: np.bincount(places, atoms[axis][rows]) / sizes for axis in "xyz"}
    return (
        centres | {name: atoms[name][rows[first]] for name in ("chain", "copy")} | {"atoms": sizes}
    )


FORMATS = (
    Format("PDB file", _is_pdb, _read, has_library=True),
    Format("mmCIF file", _is_cif, _read, has_library=True),
)
