"""Whether a worker reaches the study's home: the folder or URL with its cache and its stores.

A path that exists proves nothing, as it may be the node's own. So the driver leaves a file of a
new name there, and each worker looks for it.
"""

import contextlib
import os
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

from spherehu.sweep.store.folder import PROBES, STATE
from spherehu.sweep.store.location import Location, remove_file, write

_PATIENCE = 10.0  # seconds; a library may try an address that it cannot reach for minutes

_lock = threading.Lock()
_looked_for: set[Location] = set()
_found: set[Location] = set()


@contextlib.contextmanager
def new_probe(home: Location) -> Iterator[Location]:
    """On the driver."""
    write(probe := home / STATE / PROBES / uuid.uuid4().hex, b"")
    try:
        yield probe
    finally:
        with contextlib.suppress(Exception):  # an empty file does no harm
            remove_file(probe)


def reaches(probe: Location | None) -> bool:
    """On a worker."""
    if probe is None:
        return False
    with _lock:
        if probe not in _looked_for:
            _looked_for.add(probe)
            looking = threading.Thread(target=_look_for, args=[probe], daemon=True)
            looking.start()
            looking.join(_PATIENCE)
    return probe in _found


def give_up(probe: Location | None) -> None:
    """On a worker that has failed to write there."""
    if probe:
        _found.discard(probe)


def _look_for(probe: Location) -> None:
    with contextlib.suppress(Exception):  # no route, no credentials, or no library for the URL
        probe.read_bytes()
        # The driver could not replace what another user has written.
        if not isinstance(probe, Path) or probe.stat().st_uid == os.getuid():
            _found.add(probe)
