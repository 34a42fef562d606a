"""How many threads a sample's kernels get on a worker."""

import os
from typing import NamedTuple

# What SLURM, PBS, SGE and LSF grant a job on a node, to which they need not confine it.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def granted_cores() -> int:
    """Those that this process's affinity, its container and its batch job all allow."""
    from dask.system import cpu_count

    stated = (os.environ.get(name, "") for name in _GRANTS)
    return min([cpu_count(), *(int(text) for text in stated if text.isdecimal() and int(text))])


class Threads(NamedTuple):
    """The run has so many `cores` on a machine, which may get all of the run's `samples`.

    `wanted` is the sweep's key `workers`.
    """

    cores: int = 1
    samples: int = 1
    wanted: int | None = None

    def here(self) -> int:
        """On the worker."""
        if self.wanted:
            return granted_cores() if self.wanted < 0 else min(self.wanted, granted_cores())
        if self.cores < 2 * self.samples:
            return 1
        return max(min(self.cores, granted_cores()) // self.samples, 1)
