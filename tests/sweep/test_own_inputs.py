"""A result depends on what the user's function read, and a rerun checks that."""

import importlib.util
import os
import shutil
import sys
import textwrap
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

import spherehu as sh
from spherehu.cli import main
from spherehu.sweep.run.study import Study
from spherehu.sweep.store import manifests
from tests.runs import blocks, dask_cluster, store
from tests.sweep import in_process
from tests.sweep.in_process import foresee, plan, run_study

HEAD = """
import functools, glob, importlib, json, os, subprocess, sys, tempfile
from pathlib import Path
import numpy as np
import spherehu as sh
HERE = Path(__file__).parent
"""
MEASURED = {"generator": "spiral", "n": [9, 10], "measures": "m.py:f"}


@pytest.fixture(autouse=True)
def _keep_the_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))
        (folder / name).chmod(0o755 if text.startswith("#!") else 0o644)


def model(folder, text, name="m.py"):
    put(folder, {name: HEAD + textwrap.dedent(text)})


def values(out, name="s", variable="f"):
    return store(out, name, "samples")[variable].values.ravel().tolist()


def to_compute(out, sweeps):
    return int(foresee(out, sweeps).split("would compute ")[1].split()[0])


def text(name, form="{}"):
    return lambda folder, value: put(folder, {name: form.format(value)})


def hdf5(folder, value):
    with h5py.File(folder / "x.h5", "w") as file:
        file["x"] = value


def array(folder, value):
    zarr.save_array(folder / "x.zarr", np.array([value]), mode="w")


def variable(folder, value):
    os.environ["MODEL_X"] = str(value)


def listed(folder, value):
    shutil.rmtree(folder / "parts", ignore_errors=True)
    put(folder, {f"parts/{index}.txt": "" for index in range(value)})


def renamed(folder, value):
    shutil.rmtree(folder / str(3 - value), ignore_errors=True)
    put(folder, {f"{value}/mark": ""})


def optional(folder, value):
    (folder / "x").write_text("2") if value == 2 else (folder / "x").unlink(missing_ok=True)


def constant(body):
    return lambda folder, value: model(folder, body.replace("VALUE", str(value)))


PROGRAM = "#!/bin/sh\necho {}"
# How the function `f` comes by a number, and how that number is changed.
WAYS = {
    "a file": ("def f(p): return json.loads((HERE / 'x').read_text())", text("x")),
    "a file on import": ("X = np.loadtxt(HERE / 'x')\ndef f(p): return X", text("x")),
    "a default": ("def g(x=np.loadtxt(HERE / 'x')): return x\ndef f(p): return g()", text("x")),
    "a table that is filled": (
        "T = {}\ndef fill(): T[0] = np.loadtxt(HERE / 'x')\nok = fill()\ndef f(p): return T[0]",
        text("x"),
    ),
    "a global that is set": (
        "def init():\n global X\n X = np.loadtxt(HERE / 'x')\nok = init()\ndef f(p): return X",
        text("x"),
    ),
    "a loader that the import has filled": (
        "g = functools.cache(lambda: np.loadtxt(HERE / 'x'))\nA = g()\ndef f(p): return g()",
        text("x"),
    ),
    "a cached loader": (
        "g = functools.cache(lambda: np.loadtxt(HERE / 'x'))\ndef f(p): return g()",
        text("x"),
    ),
    "a file that may be missing": (
        "def f(p):\n try: return int((HERE / 'x').read_text())\n except OSError: return 1",
        optional,
    ),
    "a glob": ("def f(p): return len(list(HERE.glob('parts/*.txt')))", listed),
    "a listing": ("def f(p): return len(os.listdir(HERE / 'parts'))", listed),
    "another thread": ("import zarr\ndef f(p): return zarr.load(HERE / 'x.zarr')[0]", array),
    "HDF5 on import": (
        "import h5py\nwith h5py.File(HERE / 'x.h5') as h: X = h['x'][()]\ndef f(p): return X",
        hdf5,
    ),
    "a program": (
        "def f(p): return int(subprocess.check_output([HERE / 'sim']))",
        text("sim", PROGRAM),
    ),
    "a program on the path": (
        "def f(p): return int(subprocess.check_output('my-sim | cat', shell=True))",
        text("bin/my-sim", PROGRAM),
    ),
    "a program's input": (
        "def f(p): return int(subprocess.check_output(['cat', 'x'], cwd=HERE))",
        text("x"),
    ),
    "a quoted glob in a shell": (
        "def f(p): return int(subprocess.check_output(f'cat \"{HERE}/a b\"/*.in', shell=True))",
        text("a b/x.in"),
    ),
    "a module as a program": (
        "def f(p):\n run = [sys.executable, '-B', '-m', 'x']\n"
        " return int(subprocess.check_output(run, cwd=HERE))",
        text("x.py", "print({})"),
    ),
    "a link in a scratch folder": (
        "def f(p):\n with tempfile.TemporaryDirectory() as t:\n"
        "  os.symlink(HERE / 'data', f'{t}/d')\n  return np.loadtxt(f'{t}/d/x')",
        text("data/x"),
    ),
    "a program that is made executable": (
        "def f(p): return os.chmod(HERE / 's', 0o755) or int(subprocess.check_output(HERE / 's'))",
        text("s", PROGRAM),
    ),
    "a file that is saved again": (
        "def f(p):\n (HERE / 'x').write_text(x := (HERE / 'x').read_text())\n return int(x)",
        text("x"),
    ),
    "the name of a folder": (
        "def f(p): return int(next(HERE.glob('*/mark')).parent.name)",
        renamed,
    ),
    "a variable on import": ("X = int(os.environ['MODEL_X'])\ndef f(p): return X", variable),
    "a variable in the call": ("def f(p): return int(os.getenv('MODEL_' + 'X'))", variable),
    "a module on a new path": (
        "def f(p):\n sys.path.append(str(HERE / 'lib'))\n import far\n return far.X",
        text("lib/far.py", "X = {}"),
    ),
    "importlib": (
        "def f(p): return importlib.import_module('near').X",
        text("near.py", "X = {}"),
    ),
    "importlib on import": (
        "near = importlib.import_module('near')\ndef f(p): return near.X",
        text("near.py", "X = {}"),
    ),
    "a query": (
        "",
        constant(
            "import pandas\nCUT = VALUE\n"
            "def f(p): return len(pandas.DataFrame({'z': [0, 1, 2]}).query('z < @CUT'))"
        ),
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_changed_input_gives_the_new_value_and_nothing_else_computes(tmp_path, monkeypatch, way):
    monkeypatch.setenv("MODEL_X", "0")
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    (body, change), out, sweeps = WAYS[way], tmp_path / "out", {"s": MEASURED}
    model(tmp_path, body)
    for value in (1, 2):
        change(tmp_path, value)
        assert run_study(out, sweeps).counts[0] == 2
        assert values(out) == [value] * 2
        put(tmp_path, {"notes.txt": str(value), "unused.py": f"X = {value}"})
        assert not plan(out, sweeps).uncollected()
    change(tmp_path, 1)
    assert to_compute(out, sweeps) == 0


BY_CELL = """
def load(t): return np.loadtxt(HERE / f"{t}.txt")
def g(n, t=1): return sh.generate("spiral", n) + [0, 0, 1e-3 * load(t)]
def f(p): return round(p[:, 2].mean() * 1500)
"""
CELLS = {"s": {"generator": "m.py:g", "n": 400, "t": [1, 2], "measures": "m.py:f"}}


def test_only_the_cells_that_read_a_file_depend_on_it(tmp_path):
    model(tmp_path, BY_CELL)
    put(tmp_path, {"1.txt": "1", "2.txt": "2"})
    run_study(out := tmp_path / "out", CELLS)
    put(tmp_path, {"2.txt": "5"})
    told = foresee(out, CELLS)
    assert "(what m.py:g reads has changed)" in told
    assert f"note: {tmp_path}/2.txt is not as it was when m.py:g last ran" in told
    assert run_study(out, CELLS).counts == (1, 1)
    assert values(out) == [1, 5]


@pytest.mark.parametrize(
    "load",
    [
        "load = functools.cache(lambda: np.loadtxt(HERE / 'x'))",
        "KEPT = {}\ndef load(): return KEPT.get(0) or KEPT.setdefault(0, np.loadtxt(HERE / 'x'))",
        "def load():\n import late\n return late.X",
    ],
)
def test_a_cell_depends_on_a_file_that_an_earlier_cell_opened_for_it(tmp_path, load):
    model(tmp_path, BY_CELL.replace("load(t)]", "load()]") + load)
    put(tmp_path, {"x": "1", "late.py": HEAD + "X = np.loadtxt(HERE / 'x')"})
    run_study(out := tmp_path / "out", CELLS)
    put(tmp_path, {"x": "3"})
    assert run_study(out, CELLS).counts == (2, 2)
    assert values(out) == [3, 3]


def test_what_a_function_writes_or_another_one_reads_is_no_input(tmp_path):
    model(
        tmp_path,
        """
        import time, warnings, zarr
        def load(name): return (HERE / name).read_text()
        with open(HERE / "x") as file: OTHER = json.load(file), load("x")
        ANOTHER = load("x")
        SCRATCH, START = tempfile.mkdtemp(dir=HERE), time.time()
        def other(p): return OTHER
        def f(p, rng):
            warnings.formatwarning("shown", UserWarning, __file__, 1)
            with open(HERE / "log", "a") as log: print(START, SCRATCH, file=log)
            np.save(HERE / "in.npy", rng.random(3))
            subprocess.run(f"cp in.npy out.npy; echo $$ > {HERE}/pid", shell=True, cwd=HERE)
            zarr.save_array(HERE / "s.zarr", rng.random(3), mode="w"), zarr.load(HERE / "s.zarr")
            (HERE / "dumps" / f"{len(os.listdir(HERE / 'dumps'))}").write_text("")
            with tempfile.TemporaryDirectory() as folder:
                shutil = importlib.import_module("shutil")
                np.load(shutil.copy(HERE / "out.npy", folder)), os.listdir(folder)
            return np.load(HERE / "out.npy")[0] * bool((HERE / "pid").read_text())
        """,
    )
    put(tmp_path, {"x": "1", "out.npy": "", "pid": "", "dumps/0": ""})
    run_study(out := tmp_path / "out", {"s": MEASURED})
    put(tmp_path, dict.fromkeys(["x", "log", "in.npy", "out.npy", "pid"], "2"))
    with (tmp_path / "m.py").open("a") as file:
        file.write("# a comment")
    assert to_compute(out, {"s": MEASURED}) == 0


@pytest.mark.parametrize(
    "body",
    [
        "def f(p): return np.loadtxt(HERE / 'x')",
        "X = np.loadtxt(HERE / 'x')\ndef f(p): return X",
        "sys.path.append(str(HERE / 'lib'))\nimport far\ndef f(p): return far.X",
        "def f(p): return np.loadtxt(Path(inspect.getfile(f)).with_name('x'))",
    ],
)
def test_files_of_one_text_keep_their_own_results(tmp_path, body):
    for name, value in {"cold": 1, "hot": 2}.items():
        head = HEAD.replace("HERE = Path(__file__).parent", "import inspect")
        put(tmp_path / name, {"m.py": (HEAD if "HERE" in body else head) + body})
        put(tmp_path / name, {"x": str(value), "lib/far.py": f"X = {value}"})
    sweeps = {name: MEASURED | {"measures": f"{name}/m.py:f"} for name in ("cold", "hot")}
    run_study(out := tmp_path / "out", sweeps)
    assert (values(out, "cold"), values(out, "hot")) == ([1, 1], [2, 2])
    assert not plan(out, sweeps).uncollected()


@pytest.mark.parametrize(
    "read", ["(HERE / 'x').read_text()", "subprocess.check_output(['cat', HERE / 'x'])"]
)
def test_an_edit_during_a_run_mixes_no_values_and_is_not_forgotten(tmp_path, read):
    """The edit comes from a thread that is not the function's."""
    edit = "Thread(target=(HERE / 'x').write_text, args=['2'], name='Dask')"
    body = f"def f(p):\n x = int({read})\n x == 1 and [(t := {edit}).start(), t.join()]\n return x"
    model(tmp_path, f"from threading import Thread\n{body}")
    put(tmp_path, {"x": "1"})
    first = run_study(out := tmp_path / "out", sweeps := {"s": MEASURED}, failing=True)
    assert first.told["errors"][0].endswith("x changed during the run; run again")
    run_study(out, sweeps)
    assert values(out) == [2, 2]


def test_a_file_that_a_program_rewrites_unread_fails_no_cell(tmp_path):
    model(tmp_path, "def f(p): return subprocess.call([HERE / 'sim', HERE / 'trace'])")
    put(tmp_path, {"sim": '#!/bin/sh\necho $$ > "$1"', "trace": ""})
    assert not run_study(tmp_path / "out", {"s": MEASURED | {"n": [9, 10, 11]}}).told["errors"]


def test_only_a_relative_path_follows_the_working_folder(tmp_path, monkeypatch):
    model(tmp_path, "def f(p): return np.loadtxt(HERE / 'x') * 10 + int(Path('y').read_text())")
    put(tmp_path, {"x": "1", "a/y": "1", "b/x": "9", "b/y": "1", "c/y": "2"})
    content = {"sweeps": {"s": MEASURED}, "out": str(tmp_path / "out")}
    monkeypatch.chdir(tmp_path / "a")
    with monkeypatch.context() as patch:
        patch.setattr(in_process, "plan", lambda *_: Study.plan(content, [tmp_path, Path.cwd()]))
        run_study(tmp_path / "out", {})
    assert not Study.plan(content, [tmp_path, tmp_path / "b"]).uncollected()
    assert Study.plan(content, [tmp_path, tmp_path / "c"]).uncollected()


def test_a_study_that_is_copied_or_moved_checks_its_own_files(tmp_path):
    model(first := tmp_path / "first", WAYS["a file"][0])
    put(first, {"x": "1"})
    run_study(first / "out", sweeps := {"s": MEASURED})
    copy = shutil.copytree(first, tmp_path / "copy")
    assert to_compute(copy / "out", sweeps) == 0
    put(copy, {"x": "2"})
    run_study(copy / "out", sweeps)
    assert values(copy / "out") == [2, 2]
    moved = first.rename(tmp_path / "moved")
    (moved / "m.py").rename(moved / "n.py")
    assert to_compute(moved / "out", {"s": MEASURED | {"measures": "n.py:f"}}) == 0


@pytest.mark.parametrize("loss", ["cache", "store", "manifest", "prune"])
def test_no_loss_lets_a_changed_input_pass(tmp_path, loss):
    model(tmp_path, WAYS["a file"][0])
    put(tmp_path, {"x": "1"})
    run_study(out := tmp_path / "out", sweeps := {"s": MEASURED})
    if loss == "prune":
        assert main(["prune", str(out), "--yes"]) == 0
    shutil.rmtree(out / ("cache" if loss == "cache" else "s"))
    if loss == "manifest":
        next(path for path in blocks(out) if "reads" in path.name).write_bytes(b"")
    else:
        assert to_compute(out, sweeps) == 0
    if loss == "cache":  # the store gives way, and its values stay in the cache
        run_study(out, {"s": {"generator": "spiral", "n": 9, "measures": "energy"}})
    put(tmp_path, {"x": "2"})
    run_study(out, sweeps)
    assert values(out) == [2, 2]
    assert to_compute(out, sweeps) == 0


def test_a_file_that_only_another_machine_has_is_named_and_trusted(tmp_path, monkeypatch):
    model(tmp_path, WAYS["a file"][0])
    put(tmp_path, {"x": "1"})
    run_study(out := tmp_path / "out", sweeps := {"s": MEASURED})
    (tmp_path / "x").unlink()
    assert to_compute(out, sweeps) == 2
    monkeypatch.setattr(manifests, "_site", lambda: -1)
    assert to_compute(out, sweeps) == 0
    assert "x on another machine, which cannot be checked" in foresee(out, sweeps)


def test_depends_names_what_cannot_be_seen(tmp_path):
    model(
        tmp_path, "import h5py\ndef f(p):\n with h5py.File(HERE / 'x.h5') as h: return h['x'][()]"
    )
    out, sweeps = tmp_path / "out", {"s": MEASURED | {"depends": ["*.h5"]}}
    with pytest.raises(ValueError, match=r"depends: there is no file '\*.h5'"):
        plan(out, sweeps)
    assert "name those files under `depends`" in foresee(out, {"s": MEASURED})
    for value in (1, 2):
        hdf5(tmp_path, value)
        assert run_study(out, sweeps).told["config"]["sweeps"]["s"]["depends"] == ["*.h5"]
        assert values(out) == [value] * 2
    assert not plan(out, {"s": MEASURED | {"depends": "x.h5"}}).uncollected()
    assert "depends" not in foresee(out, sweeps)
    run_study(out, whole := {"s": MEASURED | {"depends": str(tmp_path)}})
    (out / "run.json").write_text("")  # an empty file is nobody's, and does not bar the folder
    assert "would compute 0 " in foresee(out, whole)
    model(tmp_path, "def f(p, depends=0): return depends")
    run_study(out, {"s": MEASURED | {"depends": 7}})
    assert values(out) == [7, 7]


def test_a_region_depends_on_the_file_that_its_function_reads(tmp_path):
    model(tmp_path, "def north(p): return p[:, 2] > np.loadtxt(HERE / 'x')")
    keys = []
    for value in ("0", "0.5", "0"):
        put(tmp_path, {"x": value})
        sweep = {"generator": "spiral", "n": 900, "region": "m.py:north"}
        keys.append(plan(tmp_path / "out", {"s": sweep}).sweeps["s"].key)
    assert keys[0] == keys[2] != keys[1]


def test_a_package_with_compiled_code_has_one_revision_that_follows_its_edits(tmp_path):
    if not (origin := importlib.util.find_spec("_bisect").origin).endswith(".so"):
        pytest.skip("this Python has no extension to borrow")
    out, body = (
        tmp_path / "out",
        "from . import _bisect\ndef f(p): return _bisect.bisect_left([0], 1)",
    )
    put(tmp_path, {"pkg/__init__.py": "for _ in (): pass"})
    extension = Path(shutil.copy(origin, tmp_path / "pkg"))
    for value in (1, 2):
        put(tmp_path, {"pkg/m.py": f"{body} * {value}"})
        run_study(out, {"s": MEASURED | {"measures": "pkg.m:f"}})
        assert values(out) == [value] * 2
        assert to_compute(out, {"s": MEASURED | {"measures": "pkg/m.py:f"}}) == 0
    rebuilt = extension.read_bytes() + b"\0"
    extension.unlink()
    extension.write_bytes(rebuilt)
    done = run_study(out, {"s": MEASURED | {"measures": "pkg.m:f"}}, failing=True)
    assert "cannot load compiled code twice" in done.told["errors"][0]


def test_a_function_in_memory_and_one_outside_a_sweep_see_a_change_too(tmp_path, monkeypatch):
    monkeypatch.setenv("MODEL_X", "0")
    cell = f"""
import functools, os, numpy, pandas, spherehu
load = functools.cache(lambda: int(numpy.loadtxt({str(tmp_path / "x")!r})))
def f(p):
    below = pandas.DataFrame({{"z": range(9)}}).query("z < @CUT")
    return 100 * len(below) + 10 * int(os.environ["MODEL_X"]) + load()
def g(): return spherehu.generate("spiral", 8 + load())
"""
    exec(cell, scope := {"__name__": "__main__"})
    model(tmp_path, "N = 8 + int(np.loadtxt(HERE / 'x'))\ndef g(): return sh.generate('spiral', N)")
    for value in ("111", "112", "122", "222"):
        scope["CUT"], os.environ["MODEL_X"] = int(value[0]), value[1]
        put(tmp_path, {"x": value[2]})
        run_study(tmp_path / "out", {"s": MEASURED | {"measures": scope["f"]}})
        assert values(tmp_path / "out") == [int(value)] * 2
        for generator in (scope["g"], f"{tmp_path}/m.py:g"):
            assert len(sh.generate(generator)) == 8 + int(value[2])


@pytest.mark.slow
def test_workers_that_outlive_a_run_load_a_function_anew(tmp_path, monkeypatch):
    from distributed import Client

    model(
        tmp_path,
        """
        import h5py
        X = int(os.environ.get("MODEL_X", 3))
        @functools.cache
        def load():
            with h5py.File(HERE / "x.h5") as file: return file["x"][()]
        def f(p, version=1): return 10 * X + load() * int(os.environ["ONLY_THERE"])
        """,
    )
    monkeypatch.chdir(tmp_path)
    with dask_cluster(tmp_path, 1, ONLY_THERE="1") as (address, _), Client(address) as client:
        for version, value in enumerate([11, 12, 22, 32]):
            monkeypatch.setenv("MODEL_X", str(value // 10))
            if value == 32:
                monkeypatch.delenv("MODEL_X")
            hdf5(tmp_path, value % 10)
            found = sh.run_sweep({"sweeps": {"s": MEASURED | {"version": version}}}, client=client)
            assert found["s"].f.values.tolist() == [value] * 2


def test_arrays_are_not_shared_with_the_users_code(tmp_path):
    model(
        tmp_path,
        """
        BUFFER, SIZES, CELL = np.zeros(1), np.zeros(8), np.eye(3) * 4
        def f(p):
            BUFFER[0] = p[0, 2]
            return BUFFER
        def packing(rng):
            SIZES[:] = rng.uniform(0.5, 1, 8)
            return sh.packings.Packing(2 * np.indices([2] * 3).reshape(3, -1).T, CELL, SIZES)
        def a_swelling(packing):
            packing.radii[:] *= 3
            packing.fractions[:] = 0
            return packing.phi
        """,
    )
    boxed = {"generator": "m.py:packing", "samples": 3, "measures": ["spectral_density"]}
    sweeps = {
        "s": {"generator": "uniform", "n": 9, "samples": 200, "measures": ["m.py:f", "points"]}
    }
    sweeps["box"] = boxed | {"measures": ["m.py:a_swelling", "spectral_density"]}
    run_study(out := tmp_path / "out", sweeps)
    assert values(out) == store(out, "s", "samples").points.values[0, :, 0, 2].tolist()
    assert len(set(values(out, "box", "a_swelling"))) == 3
    run_study(tmp_path / "plain", {"box": boxed})
    plain = store(tmp_path / "plain", "box", "samples")
    assert store(out, "box", "samples")[list(plain.data_vars)].equals(plain)
