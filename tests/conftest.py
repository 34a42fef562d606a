import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)
# No test may reach a real cloud account, or ask a metadata service for one.
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    NO_PROXY="127.0.0.1",
    no_proxy="127.0.0.1",
    MPLBACKEND="agg",
)
pytest.register_assert_rewrite("tests.runs")


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift",
        type=int,
        default=0,
        metavar="K",
        help="give every seed another random stream for each K > 0, except in subprocesses",
    )


def pytest_configure(config):
    """Shift the seeds before any test module draws a sample. Each xdist worker calls this too.

    Another processor rounds differently, and a search or a chain amplifies that until it might as
    well have had another seed. A stream comes from `default_rng`, or a sample's from `PCG64`.
    """
    shift, default_rng = config.getoption("seed_shift"), np.random.default_rng
    if shift < 0:
        raise pytest.UsageError("--seed-shift must be at least 0")

    def shifted(seed=None):
        if isinstance(seed, int | np.integer):
            seed = np.random.SeedSequence(seed, spawn_key=[shift])
        return default_rng(seed)

    def shifted_bits(seed=None, bits=np.random.PCG64):
        return bits(None if seed is None else np.random.SeedSequence(seed, spawn_key=[shift]))

    if shift:
        patch = pytest.MonkeyPatch()
        patch.setattr(np.random, "default_rng", shifted)
        patch.setattr(np.random, "PCG64", shifted_bits)
        config.add_cleanup(patch.undo)


def pytest_report_header(config):
    shift = config.getoption("seed_shift")
    return [f"seed shift: {shift}"] if shift else []


@pytest.fixture(scope="session")
def reference_data():
    """The folder of files made by others, which the project does not contain."""
    folder = os.environ.get("SPHEREHU_REFERENCE_DATA")
    if not folder:
        pytest.skip("SPHEREHU_REFERENCE_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def most_seeds():
    """Assert that `outcome(seed) == expected` for `needed` of the first `of` seeds.

    It stops once it has enough, and returns the outcomes so far. Choose `of` so that chance alone
    falls short in at most one run of 10⁴. What holds for every seed, `outcome` asserts itself.
    """

    def check(outcome, expected, needed, of):
        found = []
        while found.count(expected) < needed:
            assert len(found) < of, f"fewer than {needed} of {found} are {expected}"
            found.append(outcome(len(found)))
        return found

    return check
