"""Stand-ins for the cluster classes of cloud providers, with workers in this process."""

import logging
import time
from pathlib import Path

from distributed import LocalCluster

LOOPBACK = {
    "processes": False,
    "protocol": None,
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
    "n_workers": 0,
}


class Provider(LocalCluster):
    """The file `paid` in `folder` stands for its bill.

    At the step `slow` it makes the file `waiting`, and waits for `go`. At the step `fails` it does.
    """

    def __init__(self, folder, slow=None, fails=None, **options):
        self.folder, self.slow, self.fails, self.scaled = Path(folder), slow, fails, []
        (self.folder / "paid").touch()
        protocol = "tls" if options.get("security") else "tcp"
        super().__init__(**{**LOOPBACK, "protocol": protocol, "name": "bill-7", **options})
        self.step("start")

    def step(self, name):
        if name == self.slow:
            (self.folder / "waiting").touch()
            while not (self.folder / "go").exists():
                time.sleep(0.02)
        if name == self.fails:
            raise OSError(f"no {name} today")

    def scale(self, n):
        if n:  # closing scales to none
            self.step("scale")
            self.scaled.append(n)
        return super().scale(n)

    def close(self, timeout=None):
        super().close()
        if timeout is None:  # not dask's own, at exit
            self.step("close")
            (self.folder / "paid").unlink(missing_ok=True)


class LikeGateway:
    """It logs its failure to close."""

    name = "bill-8"

    def close(self):
        logging.getLogger("distributed.client").error("no", exc_info=OSError("the hub is down"))
