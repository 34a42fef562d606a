"""Shares the drawing of a study's galleries with other processes, as matplotlib uses one core.

A helper gets a job and gives back bytes; it touches no file. Whatever a helper does not deliver is
drawn here, where an error shows as it would without helpers.
"""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe, wait

from spherehu.numerics import threads
from spherehu.numerics.processes import start_python
from spherehu.report.gallery import Job
from spherehu.report.pictures import Gallery

# Starting one takes about as long as a gallery, by when this process has done one itself.
_JOBS_A_HELPER = 2
_MOST_HELPERS = 4
_PATIENCE = 0.2  # seconds between checks


class _Helper:
    """It speaks first, to say that it is ready. `multiprocessing` would run the user's script."""

    def __init__(self) -> None:
        self.line, other_end = Pipe()
        self.job: int | None = None
        with other_end:
            number = other_end.fileno()
            self._process = start_python("-m", __name__, str(number), pass_fds=[number])

    def close(self) -> None:
        self.line.close()
        self._process.kill()
        self._process.wait()


def draw_galleries(jobs: Sequence[Job], check: Callable[[], None], cores: int) -> list[Gallery]:
    """The first job is done here. `check` is called between figures, and may raise to stop."""
    waiting, done, helpers = deque(range(len(jobs))), dict[int, Gallery](), list[_Helper]()

    def attend() -> None:
        check()
        for helper in [each for each in helpers if each.line.poll()]:
            try:
                answer = helper.line.recv()
                if helper.job is not None:
                    done[helper.job] = answer
                helper.job = waiting.popleft() if waiting else None
                if helper.job is not None:
                    helper.line.send(jobs[helper.job])
            except (EOFError, OSError):
                if helper.job is not None:
                    waiting.append(helper.job)
                helpers.remove(helper)
                helper.close()

    try:
        with contextlib.suppress(OSError):  # no room for another process
            for _ in range(min(cores - 1, len(jobs) // _JOBS_A_HELPER - 1, _MOST_HELPERS)):
                helpers.append(_Helper())
        while len(done) < len(jobs):
            if waiting:
                index = waiting.popleft()
                done[index] = jobs[index].draw(attend)
            else:
                wait([helper.line for helper in helpers], _PATIENCE)
                attend()
    finally:
        for helper in helpers:
            helper.close()
    return [done[index] for index in range(len(jobs))]


def _serve(line: Connection) -> None:
    line.send(None)
    with contextlib.suppress(EOFError), threads.using(1):
        while True:
            line.send(line.recv().draw(lambda: None))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
