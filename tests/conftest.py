import os
from pathlib import Path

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


@pytest.fixture(scope="session")
def reference_data():
    """The folder of files made by others, which the project does not contain."""
    folder = os.environ.get("SPHEREHU_REFERENCE_DATA")
    if not folder:
        pytest.skip("SPHEREHU_REFERENCE_DATA is not set")
    return Path(folder).resolve()
