from urllib.parse import unquote

import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import SpherehuWarning
from spherehu.sweep.plan.config import check_config, read_config
from spherehu.sweep.run.study import Study
from spherehu.sweep.store.location import location_of
from tests.runs import ROOT


def plan(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return Study.plan(read_config(tmp_path / "c.yaml"), [tmp_path])


def one(tmp_path, keys):
    return plan(tmp_path, f"sweeps: {{a: {{{keys}}}}}").sweeps["a"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            "generator: mitchel, n: 10",
            "sweeps.a: unknown generator 'mitchel'; did you mean 'mitchell'",
        ),
        ("generater: uniform, n: 10", "did you mean 'generator'"),
        ("n: 10", "generator is missing"),
        ("generator: uniform, n: 10, sampels: 3", "did you mean 'samples'"),
        ("generator: uniform, N: 10", "did you mean 'n'"),
        ("generator: uniform", "n is required"),
        ("generator: uniform, n: -4", "at least 2"),
        ("generator: uniform, n: 10.5", "whole number"),
        ("generator: uniform, n: []", "empty list"),
        ("generator: uniform, n: 10:50:10", "finite number"),
        ("generator: uniform, n: {start: 9, stop: 3}", "below start"),
        ("generator: uniform, n: {start: 3, stop: 9, step: 0}", "above 0"),
        ("generator: uniform, n: {start: 3, stpo: 9}", "did you mean 'stop'"),
        ("generator: uniform, n: {start: 3, stop: 1e12}", "the limit is"),
        ("generator: uniform, n: 9, samples: 0", "at least 1"),
        ("generator: uniform, n: 9, samples: yes", "finite number"),
        ("generator: uniform, n: 9, lmax: [3, 4]", "lmax must be one value.*a sweep for each"),
        ("generator: uniform, n: 9, theta: []", "a: theta is an empty list"),
        ("generator: uniform, n: 9, theta: {start: 1}", "a: theta: stop is required"),
        ("generator: uniform, n: 9, theta: [10, 20]", "looks like degrees"),
        ("generator: uniform, n: 9, bins: 5", "not among the measures"),
        ("generator: uniform, n: 9, seed: 5", "top level"),
        ("generator: uniform, n: 9, theta_max: 1", "under `fit:`"),
        ("generator: uniform, n: 9, fit: {thetamax: 1}", "did you mean 'theta_max'"),
        ("generator: uniform, n: 9, fit: {theta_min: 1, theta_max: 0.5}", "fewer than two"),
        ("generator: uniform, n: 9, fit: {k_fit: 1}", "unknown fit option"),
        ("generator: uniform, n: 9, measures: [localorder]", "did you mean 'local_order'"),
        ("generator: uniform, n: 9, dim: 3, measures: local_order", "only for dim = 2"),
        ("generator: uniform, n: 9, n: 10", "line 1: the key 'n' appears twice"),
        ("generator: mitchell, n: 9, k: [2, 2M]", "multiple of N"),
        ("generator: healpix, n: [48, 50]", "48 or 108"),
        ("generator: healpix, n: {start: 50, stop: 60}", "48 or 108"),
        ("generator: file, path: none*.txt", "no file matches"),
        ("generator: overlapping, n: 99, measures: correlations", "need hard spheres"),
    ],
)
def test_a_faulty_sweep_gets_one_line(tmp_path, keys, cause):
    with pytest.raises(ValueError, match=cause) as error:
        one(tmp_path, keys)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sweep: {a: {}}", "did you mean 'sweeps'"),
        ("seed: 1", "sweeps is missing"),
        ("- 1", "top level"),
        ("sweeps:\n\ta: 1", "line 2.*tabs"),
        ("sweeps: {a: 1}", "sweeps.a must hold"),
        ("sweeps: {../a: {}}", "becomes a folder"),
        ("sweeps: {'$(x)': {}}", "becomes a folder"),
        ("sweeps: {a: {}, A: {}}", "is taken"),
        ("sweeps: {cache: {}}", "is taken"),
        (
            "sweeps: {a: {}}\ncluster: {cloud: {adress: x}}",
            "cluster.cloud: .*did you mean 'address'",
        ),
        ("sweeps: !!python/object/apply:os.getcwd []", "constructor"),
    ],
)
def test_a_faulty_outline_gets_one_line(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        plan(tmp_path, text)


def test_spelling_and_order_do_not_change_a_sweep(tmp_path):
    first = one(
        tmp_path,
        "generator: mitchell, n: {start: 10, stop: 30, step: 10}, k: [2, 2N], samples: 1000",
    )
    second = one(
        tmp_path,
        "samples: 1e3, k: ['2 n', '2', 2.0], n: [30, 010, '20'], lmax: 100, generator: mitchell",
    )
    assert first.key == second.key
    assert first.axes == {"k": [2, "2N"], "n": [10, 20, 30]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "c.yaml").write_text(
        "# größe\nsweeps:\n  no:\n    n: 5\n", encoding, newline="\r\n"
    )
    assert read_config(tmp_path / "c.yaml") == {"sweeps": {"no": {"n": 5}}}


def bomb(first, level):
    lines = [f"a{i + 1}: &a{i + 1} {level.replace('*', f'*a{i}')}" for i in range(30)]
    return "\n".join([f"a0: &a0 {first}", *lines])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (bomb("[1]", "[*, *, *]"), "150,000 values"),
        (bomb("{k: 1}", "{<<: [*, *, *]}"), "150,000 values"),
        (f"a: &a {'x' * 10**5}\nb: [{'*a, ' * 100}]", "4,000,000 characters"),
        ("#" * 5 * 10**6, "4,000,000 characters"),
        ("sweeps: &a {b: *a}", "within its own anchor"),
    ],
    ids=["lists", "merges", "a long text", "a long file", "a circle"],
)
def test_a_config_that_grows_beyond_bounds_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        plan(tmp_path, text)


def test_aliases_serve_and_numbers_keep_their_meaning_however_they_are_spelt(tmp_path):
    spelt = "theta: [0.10, 2.0e-1], perturb: {start: 0.10, stop: 0.20, step: 0.10}, axes: no"
    goal = "samples: {until: {A_err: 0.050}, max: 1_000}, fit: {n_min: 09}"
    text = f"sweeps:\n a: &a {{generator: spiral, n: 9, {spelt}, {goal}}}\n b: {{<<: *a}}"
    plain = "generator: spiral, n: 9, theta: [0.1, 0.2], perturb: [0.1, 0.2], axes: false, "
    plain += "samples: {until: {A_err: 0.05}, max: 1000}, fit: {n_min: 9}"
    assert {s.key for s in plan(tmp_path, text).sweeps.values()} == {one(tmp_path, plain).key}


@pytest.mark.parametrize(
    "password", ["hun@ter2", "h@un@ter2", "hun/t@er2", "hun:t#er2", "hun%40ter2"]
)
def test_a_password_is_hidden_whole(password):
    url = f"sftp://me:{password}@host:22/a"
    config = check_config({"sweeps": {"a": {}}, "storage": {"url": url}})
    assert config.has_storage_secrets
    assert (
        config.public()["storage"]["url"]
        == str(location_of(config.storage))
        == "sftp://***@host:22/a"
    )
    assert config.redact(f"{url} refused {unquote(password)}") == "sftp://***@host:22/a refused ***"
    assert config.redact("https://host:80/a@b") == "https://host:80/a@b"


def test_a_range_takes_the_sizes_that_exist(tmp_path):
    assert one(tmp_path, "generator: icosahedral, n: {start: 10, stop: 130}").axes["n"] == [
        12,
        32,
        42,
        72,
        92,
        122,
    ]
    assert one(tmp_path, "generator: icosahedral, n: {start: 10, stop: 130, step: 50}").axes[
        "n"
    ] == [12, 72, 122]
    assert (
        len(
            one(
                tmp_path, "generator: harmonic_ensemble, dim: [2, 3], n: {start: 4, stop: 15}"
            ).cells
        )
        == 4
    )


def test_only_random_cells_are_repeated(tmp_path):
    sweep = one(tmp_path, "generator: spiral, n: 20, perturb: [0, 0.1], samples: 7")
    assert [cell.samples for cell in sweep.cells.values()] == [1, 7]
    assert one(tmp_path, "generator: thomson, n: 20, samples: 7").samples == 1


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*/*.yaml")), ids=lambda path: path.stem
)
def test_shipped_configs_are_valid(tmp_path, path):
    (tmp_path / "thomson-2.csv").write_text("x,y,z\n0,0,1\n0,0,-1\n")
    assert all(
        sweep.cells
        for sweep in Study.plan(read_config(path), [path.parent, tmp_path]).sweeps.values()
    )


def test_an_alpha_without_effect_gets_a_warning(tmp_path):
    keys = "generator: spiral, n: 9, relax: [coulomb, log, v3]"
    assert [text[:38] for text in one(tmp_path, f"{keys}, alpha: [1, 3]").doubts] == [
        "alpha has no effect on the potential '"
    ] * 2
    assert not one(tmp_path, keys).doubts
    points = sh.generate("spiral", 9)
    for call in (
        lambda: sh.generate("spiral", 9, relax="log", alpha=3),
        lambda: sh.relax(points, "coulomb", 3),
        lambda: sh.energy(points, alpha=3),
    ):
        with pytest.warns(SpherehuWarning, match="alpha has no effect"):
            call()


def test_run_suggests_sweep(capsys):
    assert main(["run", "study.yaml"]) == 2
    assert "Did you mean 'sweep'?" in capsys.readouterr().err
