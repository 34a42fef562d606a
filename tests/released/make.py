"""Writes what this folder and `spherehu/sweep/plan/format1.json.gz` hold, with a past release.

    python tests/released/make.py e25688f
    python tests/released/make.py 4e2ed08

It needs the git history. The files that it writes never change.
"""

import gzip
import io
import itertools
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

FIRST = "e25688f"
HERE = Path(__file__).parent.resolve()
ROOT = HERE.parents[1]
CONFIG = """\
seed: 3
sweeps:
  mitchell: {generator: mitchell, n: [10, 20], k: [2, 2N], samples: 6, lmax: 12, theta: {count: 8}}
  thomson: {generator: thomson, n: [8, 13], lmax: 12, theta: {count: 8}}
  shaken:
    generator: icosahedral
    n: [12, 32]
    perturb: [0, 0.30000000000000004]
    alpha: 3
    samples: 2
    measures: [local_order]
  fluid: {generator: fluid, n: 20, samples: 4, equilibration: 20, measures: [energy]}
  rounded:
    generator: fluid
    potential: gem
    n: 12
    temperature: [1.2000000000000002]
    equilibration: 20
    measures: [energy]
  files: {generator: file, path: "*.csv", measures: [discrepancy]}
  crystal: {generator: fcc, n: 32, measures: [jamming]}
"""
OWN_FILES = {
    "models.py": """\
import json
from pathlib import Path

import numpy as np

import spherehu as sh

HERE = Path(__file__).parent
WEIGHT = json.loads((HERE / "weight.json").read_text())


def noisy(n, sigma=0.1, *, rng):
    points = sh.generate("spiral", n) + np.loadtxt(HERE / "scale.txt") * sigma * rng.random((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def dipole(points):
    return WEIGHT * np.linalg.norm(points.mean(axis=0))


def yukawa(r, kappa=1.0):
    return np.exp(-kappa * r) / r


def north(points):
    return points[:, 2] > -0.5
""",
    "weight.json": "2",
    "scale.txt": "1",
    "lab/__init__.py": "",
    "lab/tools.py": "def height(points):\n    return points[0, 2]\n",
    **{
        f"{name}/{file}": text
        for name, value in {"cold": "1", "hot": "2"}.items()
        for file, text in {
            "t.txt": value,
            "model.py": "import pathlib\n\n\ndef heat(points):\n"
            "    return float(pathlib.Path(__file__).with_name('t.txt').read_text())\n",
        }.items()
    },
}
OWN_CONFIG = """\
seed: 3
sweeps:
  mitchell: {generator: mitchell, n: [10, 20], k: [2, 2N], samples: 6, lmax: 12, theta: {count: 8}}
  thomson: {generator: thomson, n: [8, 13], measures: [energy]}
  mine:
    generator: models.py:noisy
    n: [10, 20]
    sigma: [0.10, 0.3]
    samples: 3
    lmax: 6
    measures: [structure_factor, models.py:dipole, lab.tools:height]
  screened: {generator: spiral, n: 12, relax: models.py:yukawa, kappa: 2, measures: [energy]}
  capped: {generator: spiral, n: 300, region: models.py:north, measures: [lab/tools.py:height]}
  cold: {generator: spiral, n: 9, measures: [cold/model.py:heat]}
  hot: {generator: spiral, n: 9, measures: [hot/model.py:heat]}
"""
PAGES = ["README.md", "config/README.md", "docs/*.md"]


def key_table():
    """The hash of the source that went into a key, for every generator and choice of measures."""
    from spherehu.sampling import Source
    from spherehu.sweep.fingerprint import code_version

    from spherehu import registry

    table = {"collect": code_version(["spherehu.sweep.collect"])}
    for space, generators in registry.GENERATORS.items():
        measures = dict(sorted(registry.measures(space).items()))
        modules = [f"{registry.MEASURES[space]}.{name}" for name in measures]
        choices = [
            ["spherehu.sweep.recipe", *itertools.compress(modules, bits)]
            for bits in itertools.product((0, 1), repeat=len(modules))
        ]
        versions = [code_version(choice) for choice in choices]
        distinct = dict(zip(versions, choices, strict=True))
        table[space] = {
            "measures": {k: [p.name for p in m.settings] for k, m in measures.items()},
            "choices": [list(distinct).index(version) for version in versions],
            "generators": {
                name: {
                    "parameters": [p.name for p in Source(name, space).parameters],
                    "versions": [
                        [code_version([*choice, module, *steps]) for choice in distinct.values()]
                        for steps in ((), registry.STEPS[space])
                    ],
                }
                for name, module in generators.items()
            },
        }
    return table


def write_archive(path, folder, files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for file in sorted(files):
            entry = tarfile.TarInfo(file.relative_to(folder).as_posix())
            entry.size, entry.mtime = file.stat().st_size, file.stat().st_mtime
            archive.addfile(entry, io.BytesIO(file.read_bytes()))
    path.write_bytes(gzip.compress(buffer.getvalue(), mtime=0))


def main(release, source, study):
    tree = subprocess.run(["git", "archive", release], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], input=tree.stdout, cwd=source, check=True)

    def spherehu(words):
        command = [sys.executable, "-m", "spherehu", *words.split()]
        subprocess.run(command, cwd=study, env={**os.environ, "PYTHONPATH": source}, check=True)

    if release == FIRST:
        sys.path.insert(0, str(source))
        table = gzip.compress(json.dumps(key_table()).encode(), mtime=0)
        (ROOT / "spherehu/sweep/plan/format1.json.gz").write_bytes(table)
        spherehu("generate spiral --n 15 -o a.csv")
        spherehu("generate uniform --n 15 -o b.csv")
        # The first run leaves blocks that the last one does not use.
        configs, suffix = [CONFIG.replace("[10, 20]", "[10, 15, 20]"), CONFIG], ""
    else:
        for name, text in OWN_FILES.items():
            (study / name).parent.mkdir(exist_ok=True)
            (study / name).write_text(text)
        configs, suffix = [OWN_CONFIG], f"-{release}"
    for config in configs:
        (study / "config.yaml").write_text(config)
        spherehu("sweep config.yaml")
    # Pictures are large, and the others name the machine.
    left_out = re.compile(r"\.(png|pdf|log)$|report\.html$|/\.snakemake/|/lock$")
    files = [p for p in study.rglob("*") if p.is_file() and not left_out.search(str(p))]
    write_archive(HERE / f"study{suffix}.tar.gz", study, files)
    write_archive(HERE / f"docs{suffix}.tar.gz", source, [p for g in PAGES for p in source.glob(g)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        main(sys.argv[1], Path(first), Path(second))
