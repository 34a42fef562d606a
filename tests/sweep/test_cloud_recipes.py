"""The recipes of docs/clusters.md, against their classes' arguments. No such class is started.

cloud_classes.json has the names in each constructor's signature; Fargate's are `ECSCluster`'s.
"""

import inspect
import json
import os
import re
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from spherehu.sweep.plan.config import Cluster
from tests.runs import ROOT

PAGE = ROOT / "docs" / "clusters.md"
RECORDED = json.loads(Path(__file__).with_name("cloud_classes.json").read_text())
SAFE = {
    "FargateCluster": lambda o: (
        o["fargate_use_private_ip"] is o["skip_cleanup"] is True
        and o["security_groups"]
        and o["scheduler_timeout"]
    ),
    "KubeCluster": lambda o: (
        o["scheduler_service_type"] == "ClusterIP" and o["shutdown_on_close"] and o["idle_timeout"]
    ),
    "GatewayCluster": lambda o: o["address"].startswith("https://") and o["shutdown_on_close"],
    "Cluster": lambda o: (
        o["allow_ingress_from"] == "me"
        and o["private_to_creator"]
        and o["credentials"] is None
        and isinstance(o["n_workers"], int)
        and o["shutdown_on_close"]
        and o["idle_timeout"]
    ),
}


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(), re.MULTILINE | re.DOTALL)


def recipes():
    clusters = (Cluster(**yaml.safe_load(text).get("cluster", {})) for text in blocks("yaml"))
    return [cluster.cloud for cluster in clusters if cluster.cloud.class_]


def parameters(path):
    module, _, name = path.rpartition(".")
    try:
        with warnings.catch_warnings(action="ignore"):
            kind = getattr(import_module(module), name)
    except ImportError:
        return set(RECORDED[path]["parameters"].split())
    return {name for base in kind.__mro__ for name in inspect.signature(base.__init__).parameters}


def test_there_is_one_recipe_for_each_class():
    assert sorted(recipe.class_ for recipe in recipes()) == sorted(RECORDED)
    assert all(recorded["version"] in PAGE.read_text() for recorded in RECORDED.values())


@pytest.mark.parametrize("path", RECORDED)
def test_a_recipe_is_safe_and_has_only_its_class_s_arguments(path):
    (recipe,) = (recipe for recipe in recipes() if recipe.class_ == path)
    assert recipe.workers
    has_own_tls = path.startswith(("dask_gateway", "coiled"))
    assert recipe.options.get("security") is (None if has_own_tls else False)
    assert set(recipe.options) - {"security"} <= parameters(path)
    assert SAFE[path.rpartition(".")[2]](recipe.options)


def test_the_image_gets_the_commands_that_the_classes_run(tmp_path):
    (line,) = blocks("dockerfile")
    script = line.removeprefix("RUN ").replace("/usr/local/bin", str(tmp_path))
    (tmp_path / "dask").write_text('#!/bin/sh\necho dask "$@"\n')
    (tmp_path / "dask").chmod(0o755)
    done = subprocess.run(
        ["sh", "-ec", f"{script}dask-scheduler -a; dask-worker -b"],
        env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        check=True,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "dask scheduler -a\ndask worker -b\n"
    assert not Path(sys.executable).with_name("dask-scheduler").exists()
