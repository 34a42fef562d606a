"""What a revision of the user's function depends on, and that the function can travel."""

import functools
import inspect
import pickle
import shutil
import sys
import textwrap
from typing import Literal

import numpy as np
import pytest

from spherehu.parts.own.arguments import arguments_of
from spherehu.parts.own.finding import Functions
from tests.runs import run

FILES = {
    "models.py": """
        "A docstring."
        import numpy as np
        import lab.tools
        from lab import tables as t
        from starred import *

        SCALE = 2
        TABLE = {}
        TABLE["a"] = 3
        UNUSED = 1

        def inner(x):
            return x * SCALE  # a comment

        def spacing(points):
            return 101

        class Shift:
            def by(self):
                return 5

        def model(x, spacing=1):
            "Another."
            from late import offset
            parts = inner(x), TABLE["a"], lab.tools.one(), t.ROWS[0], star(), Shift().by(), offset
            return np.sum(parts) * spacing

        if __name__ == "__main__":
            print(spacing(102))
        """,
    "lab/__init__.py": "",
    "lab/tools.py": "from .deep.core import base\ndef one(): return base + 7\nother = 103",
    "lab/deep/core.py": "base = 11",
    "lab/tables.py": "ROWS = [13]\nCOLUMNS = [104]",
    "starred.py": "def star(): return 17\ndef dim(): return 105",
    "late.py": "offset = 19",
}
RESULT = 2 + 3 + 18 + 13 + 17 + 5 + 19


def find(folder, reference="models.py:model", old="", new="", files=FILES):
    assert any(old in text for text in files.values())
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).replace(old, new))
    return Functions([folder]).find(reference)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 4"),
        ("x * SCALE", "x - SCALE"),
        ('"a"] = 3', '"a"] = 4'),
        ("+ 7", "+ 8"),
        ("= 11", "= 12"),
        ("[13]", "[14]"),
        ("return 17", "return 18"),
        ("= 19", "= 20"),
        ("return 5", "return 6"),
        ("spacing=1", "spacing=2"),
        ("UNUSED = 1", "SCALE = 9"),
        ("UNUSED = 1", "for _ in 'a': SCALE += 1"),
        ("UNUSED = 1", "def tune():\n    global SCALE\n    SCALE = 9\ntune()"),
        ("UNUSED = 1", "t.ROWS[0] = 1"),
    ],
)
def test_an_edit_that_changes_the_result_changes_the_revision(tmp_path, old, new):
    before, after = find(tmp_path), find(tmp_path, old=old, new=new)
    assert before.call((1,), {}) == RESULT != after.call((1,), {})
    assert before.revision != after.revision


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a comment", "other words"),
        ("A docstring", "Another"),
        ('    "Another."\n', ""),
        ("x * SCALE", "(\n x*SCALE\n)"),
        ("UNUSED = 1", "import math\n\ndef new(): return math.pi"),
        ("import numpy as np", "import math, numpy as np"),
        *((str(unreached), "0") for unreached in range(101, 106)),
    ],
)
def test_any_other_edit_does_not(tmp_path, old, new):
    assert find(tmp_path).revision == find(tmp_path, old=old, new=new).revision


@pytest.mark.parametrize(
    "text",
    [
        "from other import register, ALL\n@register\ndef a(): return 111\ndef f(): return ALL[0]()",
        "T = []\ndef fill(x): T.append(x)\nok = fill(111)\ndef f(): return T",
        "import random\nr = random.Random(0)\nA = r.randbytes(111)\nB = r.random()\nf = lambda: B",
        "sigma = 111\nclass P:\n    sigma = sigma\ndef f(): return P.sigma",
        "if __name__ == '__main__': S = 0\nelse: S = 111\ndef f(): return S",
        "class A: ...\nclass B(A): x = 111\ndef f(): return A.__subclasses__()[0].x",
    ],
)
def test_what_acts_on_a_function_from_afar_counts(tmp_path, text):
    files = {"m.py": text, "other.py": "ALL = []\nregister = ALL.append"}
    first, second = (find(tmp_path, "m.py:f", "111", new, files) for new in ("111", "222"))
    assert first.call((), {}) != second.call((), {})
    assert first.revision != second.revision


def test_the_order_of_two_bindings_counts(tmp_path):
    for lines in (["from a import S", "S = 2"], ["from a import *", "from b import *"]):
        revisions = set()
        for order in (lines, lines[::-1]):
            files = {
                "m.py": "\n".join([*order, "def f(): return S"]),
                "a.py": "S = 0",
                "b.py": "S = 1",
            }
            revisions.add(find(tmp_path, "m.py:f", files=files).revision)
        assert len(revisions) == 2


def test_a_function_that_looks_names_up_depends_on_them_all(tmp_path):
    for lookup in ("globals()[name]", "getattr(other, name)"):
        files = {"m.py": f"import other\nA = 1\ndef f(name): return {lookup}", "other.py": "A = 1"}
        edited = find(tmp_path, "m.py:f", "A = 1", "A = 2", files)
        assert find(tmp_path, "m.py:f", files=files).revision != edited.revision


def test_a_module_that_is_reached_through_sys_path_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\nimport far\nf = far.g"
    files = {"m.py": text, "lib/far.py": "def g(): return 21"}
    first, second = (find(tmp_path, "m.py:f", "21", new, files) for new in ("21", "22"))
    assert (first.call((), {}), second.call((), {})) == (21, 22)
    assert first.revision != second.revision


def test_a_package_a_library_and_a_file_under_another_name(tmp_path):
    assert find(tmp_path, "lab.tools:one").call((), {}) == 18
    assert find(tmp_path, "numpy.linalg:norm").call(([3, 4],), {}) == 5
    shutil.copy(tmp_path / "models.py", tmp_path / "my models-v1.2.py")
    renamed = find(tmp_path, "my models-v1.2.py:model")
    assert renamed.revision == find(tmp_path).revision == find(tmp_path, "models:model").revision
    assert not {"models", "lab", "late"} & set(sys.modules)


NOTEBOOK = """
import functools, numba, numpy as np, notebook_tools
WEIGHTS = np.array([1.0, 2.0])
OPTIONS = {"names": {"a", "b", "c"}, "by": 3}

@functools.cache
def slow(x):
    return x + 5

@numba.njit
def quick(x):
    return x + 7

class Shift:
    @property
    def by(self):
        return 11

def maker(bound):
    def model(x):
        "A docstring."
        parts = WEIGHTS.sum(), OPTIONS["by"], slow(x), quick(x), Shift().by, notebook_tools.one()
        return sum(parts) + bound  # a comment
    return model

model = maker(13)
"""


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    """Runs the cell above with one edit, and finds its function."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "notebook_tools.py").write_text("def one(): return 17")

    def defined(old="", new=""):
        assert old in NOTEBOOK
        exec(NOTEBOOK.replace(old, new), scope := {"__name__": "__main__"})
        return Functions().find(scope["model"])

    yield defined
    del sys.modules["notebook_tools"]


def test_a_function_in_memory_depends_on_the_code_and_the_values_that_it_uses(notebook):
    edits = {"2.0": "4.0", ": 3": ": 4", "+ 5": "+ 6", "+ 7": "+ 8", "11": "12", "13": "14"}
    revisions = {notebook(old, new).revision for old, new in edits.items()}
    revisions.add(first := notebook().revision)
    assert len(revisions) == len(edits) + 1
    for old, new in (("A docstring", "Other"), ("# a comment", ""), ("WEIGHTS =", "\nWEIGHTS =")):
        assert notebook(old, new).revision == first
    sys.modules["notebook_tools"].one = lambda: 18
    assert notebook().revision != first


@pytest.mark.parametrize(
    ("text", "matters"),
    [
        ("p = types.ModuleType('p'); p.s = 111; g = lambda m: m.s\ndef f(): return g(p)", True),
        ("p = types.ModuleType('p'); p.s, p.other = 1, 111\ndef f(): return p.s", False),
        ("look = {0: 111}.get\ndef f(): return look(0)", True),
        ("def f(): return f.s\nf.s = 111", True),
        ("T = 111\ndef f(x): return x.T", False),
        (
            "class Times:\n"
            "    def __init__(self, g): self.by = g(); functools.update_wrapper(self, g)\n"
            "    def __call__(self): return self.by\n"
            "t = Times(lambda: 1); t.by = 111\ndef f(): return t()",
            True,
        ),
    ],
)
def test_which_values_in_memory_count(text, matters):
    revisions = set()
    for number in ("111", "222"):
        exec(
            "import functools, types\n" + text.replace("111", number),
            scope := {"__name__": "__main__"},
        )
        revisions.add(Functions().find(scope["f"]).revision)
    assert len(revisions) == 1 + matters


def test_functions_run_where_their_files_are_not(tmp_path, notebook):
    compiled = {"fast.py": "import numba\n@numba.njit(cache=True)\ndef twice(x): return 2 * x"}
    home = tmp_path / "home"
    codes = [find(home), find(home, "fast.py:twice", files=compiled), notebook()]
    shutil.rmtree(home)
    (tmp_path / "notebook_tools.py").unlink()
    (tmp_path / "sent").write_bytes(pickle.dumps(codes))
    script = (
        "import pickle; print([int(c.call((1,), {})) for c in pickle.load(open('sent', 'rb'))])"
    )
    assert run([sys.executable, "-c", script], tmp_path).stdout == f"[{RESULT}, 2, 61]\n"


def test_keys_come_from_the_signature():
    def model(
        a: int,
        b=0.5,
        c=1,
        d=True,
        e="fcc",
        f=None,
        g=(0, 0, 1),
        h: Literal["x", "y"] = "x",
        i: "float | None" = None,
        j=np.inf,
        hidden=np.mean,
        **rest,
    ): ...

    keys = {a.name: a.parameter("model") for a in arguments_of(functools.partial(model, b=0.7))}
    given = dict(a="3", b=None, c=0.5, d="no", e=5, f="1e3", g=[1, 0.5], h="y", i=1, j=None)  # noqa: C408
    assert {name: repr(keys[name].normalize(value)) for name, value in given.items()} == dict(
        zip(keys, "3;0.7;0.5;False;'5';1000;(1, 0.5);'y';1.0;None".split(";"), strict=True)  # noqa: SIM905
    )
    for name, value in {"a": 1.5, "b": "x", "c": "x", "d": 2, "h": "z", "i": "x"}.items():
        with pytest.raises(ValueError, match=f"^{name} must be"):
            keys[name].normalize(value)


def test_a_folder_without_an_init_file_does_not_upset_inspect(tmp_path):
    """astropy calls this as it is imported, and it looks at the file of every module."""
    find(tmp_path)
    assert inspect.getmodule(compile("", "nowhere.py", "exec"), "nowhere.py") is None
