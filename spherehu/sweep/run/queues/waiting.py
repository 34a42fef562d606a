"""What both batch profiles share: how often to ask, how long to try, and how to tell of it."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path

from spherehu.errors import counted

# A queue that has taken a script before refuses it only for a while: its controller is down, or a
# limit is reached. With no job of ours left in it, that while may last so many seconds.
PATIENCE = 900.0
# A job may be missing from the listing for so many seconds after its submission.
UNLISTED = 30.0
# Ctrl-C ends the process after eight seconds. This many go to a submission that is under way.
LAST_SUBMISSION = 4.0


def pause(age: float, quiet: float) -> float:
    """Return the seconds between two questions to a queue, whose controller all users share.

    They grow with the `age` of the run, and with the `quiet` seconds since a job last changed.

    >>> pause(0, 0), pause(40, 40), pause(3600, 0), pause(3600, 3600)
    (5.0, 10.0, 30.0, 60.0)
    """
    return max(5.0, min(age / 20, 30.0), min(quiet / 4, 60.0))


def tally(reasons: Iterable[str], what: str) -> str:
    """
    >>> tally(["Priority", "Resources", "Priority"], "queued"), tally([], "queued")
    ('3 jobs queued (Priority, Resources)', '')
    """
    if not (counts := Counter(reasons)):
        return ""
    why = ", ".join([reason for reason, _ in counts.most_common() if reason][:3])
    return f"{counted(counts.total(), 'job')} {what}" + (f" ({why})" if why else "")


def tail(log: Path | None) -> str:
    """The end of a job's log, as the end of a message."""
    if not log:
        return "see its log"
    try:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - 2000, 0))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return f"it left no log; can the nodes write to {log.parent}?"
    last = [line.strip() for line in lines if line.strip()][-4:]
    return f"{log} ends: {' | '.join(last)}" if last else f"{log} is empty"


def journal(path: Path, redact: Callable[[str], str] = str) -> Callable[[str], None]:
    """A function that adds a dated line to this file."""

    def write(text: str) -> None:
        with contextlib.suppress(OSError):  # a full disk is reported by the write that matters
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a", encoding="utf-8") as file:
                print(f"{datetime.now(UTC):%F %T} {redact(text)}", file=file)

    return write
