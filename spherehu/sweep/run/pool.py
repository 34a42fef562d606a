"""A cluster as the dispatcher sees it: a client, and a way to ask for more workers or fewer."""

from typing import Any, NamedTuple


class Demand(NamedTuple):
    """In worker threads: how many are worth starting now, and how many may still get work."""

    start: int
    keep: int


class Pool:
    """A cluster whose size is not ours to change; subclasses start and release workers.

    `is_ours` says that we started its scheduler, which thus serves no one else.
    """

    def __init__(self, client: Any, *, is_ours: bool) -> None:
        self.client, self.is_ours = client, is_ours

    def tend(self, demand: Demand) -> str:
        """Start or release workers, and say for the progress line what is waited for, if anything.

        It is called about once a second, by the thread that submits tasks, so it must be quick.
        It raises `InputError` if the workers will never come.
        """
        return ""
