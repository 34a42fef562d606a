"""Ends what was started."""

import contextlib
import logging
from typing import Any


@contextlib.contextmanager
def closing(resource: Any) -> Any:
    try:
        yield resource
    finally:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a dying cluster is talkative
        with contextlib.suppress(Exception):
            resource.close()
