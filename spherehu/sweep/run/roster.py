"""The workers of a cluster: how many there are, whether their code is ours, and which are silent.

A function that is sent by value carries bytecode, which crashes another version of Python. So none
is sent before that version is known. They are nested, so that a scheduler needs no spherehu.
"""

import contextlib
import math
import platform
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from spherehu.errors import InputError, counted
from spherehu.sweep.plan.fingerprint import installation, library_versions
from spherehu.sweep.run.pool import Pool
from spherehu.sweep.run.progress import duration

SILENT_SECONDS = 60.0
_UNREACHED_SECONDS = 300.0


class Silent(NamedTuple):
    """A worker that was last heard `seconds` ago, or has paused, and its tasks and results."""

    address: str
    seconds: float
    keys: list[str]
    is_paused: bool


def _greeting() -> Callable[[], Awaitable[dict[str, str]]]:
    def load() -> dict[str, str]:
        try:
            import spherehu
        except ImportError:
            return {"spherehu": "not installed"}
        try:
            from spherehu.sweep.run.worker import introduce
        except ImportError as error:
            if not (error.name or "").startswith("spherehu"):
                raise
            return {"spherehu": f"{getattr(spherehu, '__version__', 'unknown')} with other source"}
        return introduce()

    async def greet() -> dict[str, str]:
        import asyncio

        return await asyncio.to_thread(load)  # imports are slow on a shared file system

    return greet


def _require_same_python(who: str, version: str) -> None:
    ours = platform.python_version()
    if version.split(".")[:2] != ours.split(".")[:2]:
        raise InputError(
            f"{who} runs Python {version}, but the driver {ours}; dask needs the same minor"
            " version on the driver, the scheduler and the workers"
        )


class Roster:
    """`threads` counts those of the workers that have been checked. `warn` is told of doubts.

    `timeout` is the seconds to wait for the scheduler, and `patience` for any worker to be there.
    """

    def __init__(
        self, pool: Pool, timeout: float, patience: float | None, warn: Callable[[str], None]
    ) -> None:
        self._client, self._warn = pool.client, warn
        self._timeout, self._patience = timeout, patience
        self._present: dict[str, int] = {}
        self._asked: set[str] = set()
        self._checked: set[str] = set()
        self._refusal: Exception | None = None
        self._unreached = ""  # why the latest worker to be asked gave no answer
        self._last_worker = self._last_listened = time.monotonic()
        self.threads, self.is_checking = 0, False  # both as of the last `update`
        self.silent: list[Silent] = []
        _require_same_python("the scheduler", self._on_scheduler(platform.python_version))
        if pool.is_ours:
            self._keep_silent_workers()

    @contextlib.contextmanager
    def connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            yield
        except (OSError, AttributeError) as error:  # a closed client has no scheduler to ask
            cause = str(error) or f"no answer in {self._timeout:g} s"
            raise InputError(f"lost the connection to the dask scheduler ({cause})") from None

    def _on_scheduler(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.connected():
            return self._client.run_on_scheduler(
                function, *arguments, callback_timeout=self._timeout
            )

    def _keep_silent_workers(self) -> None:
        """A call that holds the GIL stops the heartbeat. TCP still tells when a node is gone."""

        def keep(seconds: float, dask_scheduler: Any) -> None:
            dask_scheduler.worker_ttl = seconds

        self._on_scheduler(keep, math.inf)

    def update(self) -> None:
        """Raises `InputError` if the scheduler is lost, a worker is unfit, or none comes."""
        with self.connected():
            self._present = self._client.nthreads(callback_timeout=self._timeout)
        if self._refusal:
            raise self._refusal
        if new := set(self.responsive) - self._asked:
            self._asked |= new
            # One that has taken a task already may be slow to answer.
            threading.Thread(target=self._check, args=[sorted(new)], daemon=True).start()
        checked = self._checked & set(self._present)
        self.threads = sum(self._present[address] for address in checked)
        self.is_checking = not checked.issuperset(self.responsive)
        now, self._unreached = time.monotonic(), self._unreached if self._present else ""
        if self.threads or (self._present and not self._unreached):
            self._last_worker = now
        elif self._present and now - self._last_worker > (self._patience or _UNREACHED_SECONDS):
            raise InputError(f"{self._unreached}; is there a firewall between them?")
        elif not self._present and self._patience and now - self._last_worker > self._patience:
            raise InputError(
                f"the cluster has had no worker for {self._patience:g} s; start some, or "
                "raise cluster.worker_timeout"
            )
        if now - self._last_listened > SILENT_SECONDS / 10:
            self._last_listened, self.silent = now, self._find_silent()

    @property
    def responsive(self) -> list[str]:
        return sorted(self._present.keys() - {worker.address for worker in self.silent})

    @property
    def threads_a_machine(self) -> int:
        """Those of all workers on the machine that has the fewest."""
        machines = Counter[str | None]()
        for address, threads in self._present.items():
            machines[urlsplit(address).hostname] += threads
        return min(machines.values(), default=1)

    @property
    def silent_threads(self) -> int:
        return sum(self._present.get(worker.address, 0) for worker in self.silent)

    def remarks(self) -> Iterator[str]:
        """For the progress line."""
        if self._unreached and self.is_checking:
            yield self._unreached
        if unheard := [worker.seconds for worker in self.silent if not worker.is_paused]:
            yield f"{counted(len(unheard), 'worker')} silent for up to {duration(max(unheard))}"
        if paused := sum(worker.is_paused for worker in self.silent):
            yield f"{counted(paused, 'worker')} paused for lack of memory"

    def _find_silent(self) -> list[Silent]:
        def find(limit: float, dask_scheduler: Any) -> list[tuple[str, float, list[str], bool]]:
            import time

            found = []
            for worker in dask_scheduler.workers.values():
                seconds, is_paused = time.time() - worker.last_seen, worker.status.name == "paused"
                if seconds > limit or is_paused:
                    keys = [task.key for task in (*worker.processing, *worker.has_what)]
                    found.append((worker.address, seconds, keys, is_paused))
            return found

        return [Silent(*found) for found in self._on_scheduler(find, SILENT_SECONDS)]

    def _check(self, addresses: list[str]) -> None:
        """One that does not answer is asked again, if it is still there."""
        try:
            pythons = self._ask(addresses, platform.python_version)
            for address, version in pythons.items():
                _require_same_python(f"the worker at {address}", version)
            for address, versions in self._ask(list(pythons), _greeting()).items():
                self._compare(address, versions)
                self._checked.add(address)
        except Exception as error:  # `update` raises it as it is
            self._refusal = error
        if unchecked := set(addresses) - self._checked:
            time.sleep(1)
            self._asked -= unchecked
        else:
            self._unreached = ""

    def _ask(self, addresses: list[str], function: Callable[[], Any]) -> Any:
        try:
            answers = self._client.run(
                function, workers=addresses, on_error="return", callback_timeout=SILENT_SECONDS
            )
        except Exception:  # one is silent, or `update` will say what is wrong
            return {}
        for address, answer in answers.items():
            if isinstance(answer, OSError):
                self._unreached = f"the scheduler cannot reach the worker at {address} ({answer})"
            elif isinstance(answer, Exception):
                raise InputError(f"the worker at {address} cannot load spherehu ({answer!r})")
        return {k: answer for k, answer in answers.items() if not isinstance(answer, Exception)}

    def _compare(self, address: str, versions: dict[str, str]) -> None:
        if versions["spherehu"] != installation():
            raise InputError(
                f"the worker at {address} has spherehu {versions['spherehu']}, but the driver has "
                f"{installation()}; install the same version on both"
            )
        for name, ours in library_versions().items():
            if versions[name] != ours:
                self._warn(
                    f"a worker has {name} {versions[name]}, and the driver {ours}, so the last"
                    " digits may depend on where a sample is computed"
                )
