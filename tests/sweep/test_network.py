"""Workers on hosts that share no folder with the driver, one of which loses its link."""

import json
import os
import sys

import pytest

from tests.network import Network
from tests.runs import assert_same_results, blocks, sweep_command, wait_until, write_config
from tests.sleepy import sleepy
from tests.sweep.in_process import run_study

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="needs root"),
]
DASK = [sys.executable, "-m", "dask"]
KEYS = {"key": "dummy-key-id", "secret": "dummy-secret-value"}
ENVIRONMENT = {"DASK_LOGGING__DISTRIBUTED": "critical", "AWS_EC2_METADATA_DISABLED": "true"}
S3 = """
import logging, sys, time, boto3
from moto.server import ThreadedMotoServer
logging.disable()
ThreadedMotoServer(sys.argv[1], 9000, verbose=False).start()
s3 = boto3.client("s3", endpoint_url=f"http://{sys.argv[1]}:9000", region_name="us-east-1")
s3.create_bucket(Bucket="bucket")
print("ready", flush=True)
while not s3.list_objects_v2(Bucket="bucket", Prefix="study/cache/")["KeyCount"] > 16:
    time.sleep(0.2)
print("midway", flush=True)
time.sleep(3600)
"""


@pytest.mark.parametrize("storage", ["none", "s3", "s3 with keys in the config"])
def test_a_cut_link_changes_no_bit(tmp_path, storage):
    sweeps = {
        "slow": sleepy(tmp_path, n=[10, 20, 30], seconds=0.25, samples=60),
        "mitchell": {"generator": "mitchell", "n": [20, 40], "samples": 50},
    }
    signed = {"AWS_ACCESS_KEY_ID": KEYS["key"], "AWS_SECRET_ACCESS_KEY": KEYS["secret"]}
    with Network() as network:
        head, sections = network.head, {}
        address = f"tcp://{head.address}:8786"
        if storage != "none":
            s3 = head.start(
                sys.executable, "-c", S3, head.address, cwd="/", **ENVIRONMENT, **signed
            )
            assert s3.stdout.readline() == "ready\n"
            options = {"endpoint_url": f"http://{head.address}:9000"}
            options |= KEYS if "keys" in storage else {}
            sections["storage"] = {"url": "s3://bucket/study", "options": options}
        # Someone else's scheduler, which gives a task up with its first worker.
        head.start(
            *DASK, "scheduler", "--host", head.address, "--no-dashboard",
            cwd="/", DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0", **ENVIRONMENT,
        )  # fmt: skip
        nodes = [network.add_host(hidden=tmp_path) for _ in range(3)]
        for node in nodes:
            node.start(
                *DASK, "worker", address, "--host", node.address, "--nthreads", "1",
                "--no-dashboard", "--no-nanny", cwd=tmp_path, **ENVIRONMENT, **signed,
            )  # fmt: skip
        waiting = f"import distributed; distributed.Client({address!r}).wait_for_workers(3, 120)"
        head.run(sys.executable, "-c", waiting)
        config, out = write_config(tmp_path, sweeps, **sections), tmp_path / "out"
        command = sweep_command(config, out, "--scheduler", address)
        driver = head.start(*command, cwd=tmp_path, **ENVIRONMENT, **signed)
        if storage == "none":
            wait_until(lambda: len(blocks(out)) > 8)
        else:
            assert s3.stdout.readline() == "midway\n"
        network.cut(nodes[0])
        assert not list(out.glob(".spherehu/sweeps/slow/sampled-*"))
        said = driver.communicate(timeout=900)[1]
        assert driver.returncode == 0, said
        assert not any(node.run("ls", "-A", tmp_path) for node in nodes)
    assert ("the workers do not reach" in said) == (storage == "none")
    assert ("credentials are not sent without TLS" in said) == ("keys" in storage)
    assert json.loads((out / "run.json").read_text())["workers"] == 3
    run_study(tmp_path / "local", sweeps)
    assert_same_results(out, tmp_path / "local", sweeps)
