"""A silent second Python, for work that one process cannot share among threads."""

import os
import subprocess
import sys
from collections.abc import Collection


def start_python(*arguments: str, pass_fds: Collection[int] = ()) -> subprocess.Popen[bytes]:
    """It finds the modules that this process finds, and none that lie in the working folder."""
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        pass_fds=pass_fds,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
