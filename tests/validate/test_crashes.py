import json
import random
import time

import psutil
import pytest

from tests.runs import (
    alive,
    assert_same_results,
    blocks,
    family,
    running,
    samples_in,
    sweep,
    sweep_command,
    wait_until,
    write_config,
)

pytestmark = pytest.mark.validate

SWEEPS = {
    "u": {"generator": "uniform", "n": {"start": 100, "stop": 400, "step": 50}, "samples": 2500},
    "s": {"generator": "spiral", "n": {"start": 10, "stop": 40}},
}
TOTAL = 7 * 2500 + 31


def test_the_driver_is_killed_at_twenty_random_moments(tmp_path):
    config, moments = write_config(tmp_path, SWEEPS), random.Random(0)
    sweep(config, tmp_path / "warm")
    started = time.monotonic()
    sweep(config, tmp_path / "undisturbed")
    length = time.monotonic() - started
    for attempt in range(20):
        out = tmp_path / f"killed{attempt}"
        with running(sweep_command(config, out), tmp_path) as driver:
            time.sleep(moments.uniform(0, 0.95 * length))
            processes = [psutil.Process(driver.pid), *family(driver)]
            driver.kill()
            wait_until(lambda processes=processes: not alive(processes))
        for metadata in out.glob("*/*.zarr/zarr.json"):
            assert (
                metadata.parent.name[0] == "."
                or json.loads(metadata.read_text())["attributes"]["complete"]
            )
        kept = samples_in(blocks(out))
        done = sweep(config, out)
        print(f"\nkill {attempt}: {kept} of {TOTAL} samples kept", end="")
        assert (done["computed"], done["reused"]) == (TOTAL - kept, kept)
        assert_same_results(out, tmp_path / "undisturbed", SWEEPS)
