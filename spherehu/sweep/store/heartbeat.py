"""A file that a run keeps changing, so that other nodes can tell that it is alive.

They watch it for a change, so no two clocks need agree. Each run has a file of its own, so to take
over from one is to delete that file, which cannot hit a third.
"""

import contextlib
import errno
import json
import os
import signal
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

BEAT = 1.0  # seconds
PATIENCE = 20.0  # seconds without a beat, after which a run is taken for dead
_FEWEST_BEATS = 3


class Record(NamedTuple):
    """A run's file, as it was read. A `node` and a `pid` are unknown while it is being made."""

    path: Path
    content: bytes
    owner: str = "an unknown process"
    node: str = ""
    pid: int = 0

    def has_ended_here(self, has_flock: bool) -> bool:
        """Whether it is of this node, and surely over. `has_flock`: we have got what it held."""
        import psutil

        return self.node == this_node() and (has_flock or not psutil.pid_exists(self.pid))

    def patience(self) -> float:
        """For one who only looks: its age by our clock counts as silence, but for a few beats."""
        try:
            age = max(time.time() - self.path.stat().st_mtime, 0)
        except OSError:
            return 0
        return max(PATIENCE - age, _FEWEST_BEATS * BEAT)


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


def this_node() -> str:
    """Two machines may have one name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        boot = ""
    return f"{socket.gethostname()} {boot}"


def records(state: Path) -> list[Record]:
    found = []
    for path in state.glob("heartbeat-*"):
        if (content := _read(path)) is not None:
            try:
                told = json.loads(content)
                found.append(Record(path, content, told["owner"], told["node"], told["pid"]))
            except (ValueError, KeyError, TypeError):
                found.append(Record(path, content))
    return found


def first_to_beat(watched: Sequence[Record], seconds: float) -> Record | None:
    """A wait beyond the few beats in which a live run shows itself is announced."""
    began, is_announced = time.monotonic(), seconds <= _FEWEST_BEATS * BEAT
    while watched:
        waited = time.monotonic() - began
        if not is_announced and waited > 2 * BEAT:
            is_announced = True
            print(
                f"note: waiting up to {seconds:.3g} s for a sign that {watched[0].owner} still"
                " runs",
                file=sys.stderr,
                flush=True,
            )
        if waited >= seconds:
            break
        time.sleep(BEAT / 5)
        there = [(each, now) for each in watched if (now := _read(each.path)) is not None]
        for record, now in there:
            if now != record.content:
                return record
        watched = [record for record, _ in there]
    return None


def _read(path: Path) -> bytes | None:
    """Opened anew each time, which makes NFS ask its server."""
    try:
        return path.read_bytes()
    except OSError:
        return None


@contextlib.contextmanager
def unless_full() -> Iterator[None]:
    """Pass over a write that finds no room, since `prune` needs the lock to make some."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise


@contextlib.contextmanager
def beating(state: Path) -> Iterator[Path]:
    """Keep a file of this process beating, and give its path."""
    path, ended = state.absolute() / f"heartbeat-{uuid.uuid4().hex}", threading.Event()
    told = {"owner": this_process(), "node": this_node(), "pid": os.getpid()}

    def write(mode: str) -> None:
        with path.open(mode) as file:  # in place and at one length, so a full disk cannot stop it
            file.write(json.dumps({**told, "beat": uuid.uuid4().hex}))

    def beat() -> None:
        while not ended.wait(BEAT):
            with contextlib.suppress(OSError):
                try:
                    write("r+")
                except FileNotFoundError:  # this run was suspended, and taken for dead
                    if was_made and (successors := records(path.parent)):
                        return _give_way(state, successors[0])
                    write("x")

    thread = threading.Thread(target=beat, daemon=True)
    with contextlib.ExitStack() as stack:
        stack.callback(_remove, path)
        with unless_full():  # it then beats as soon as there is room
            write("x")
        was_made = path.exists()
        thread.start()
        stack.callback(thread.join)
        stack.callback(ended.set)
        yield state / path.name


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _give_way(state: Path, successor: Record) -> None:
    print(
        f"error: {successor.owner} has taken {state.parent} over, so this run stops",
        file=sys.stderr,
        flush=True,
    )
    os.kill(os.getpid(), signal.SIGINT)
