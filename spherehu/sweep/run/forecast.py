"""What a run would compute, why, and how much time and disk that takes."""

import contextlib
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from spherehu.errors import InputError, counted
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.progress import duration
from spherehu.sweep.run.reasons import Reasons
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import Request, Work, most_tasks, next_work, whole_requests
from spherehu.sweep.store.coverage import Coverage
from spherehu.sweep.store.examples import MOST_POINTS
from spherehu.sweep.store.ownership import require_ours

_REPORT_BYTES = 2 * 10**6  # a sweep's figures, as files and in the page
_MOST_REASONS = 6


class NoRoom(InputError):
    """The results would not fit on the disk."""


def size(count: float) -> str:
    """
    >>> size(30_000), size(4.25e8), size(3e12)
    ('0.1 MB', '425.0 MB', '3,000.0 GB')
    """
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 0.1):.1f} MB"


def all_work(requests: Iterable[Request], held: Coverage) -> Iterator[Work]:
    """The work for these requests, whose results are added to `held` as if it were done."""
    for request in requests:
        while work := next_work(request, held):
            yield work
            for block in (work.values, *work.kept):
                held.add(block)
            request = request._replace(start=work.values.stop)


@dataclass
class Load:
    """Of one sweep. `dearest` is the seconds of its longest work, which is what it ends with."""

    samples: int = 0
    blocks: int = 0
    seconds: float = 0.0
    dearest: float = 0.0
    cache_bytes: int = 0
    reasons: Counter[str] = field(default_factory=Counter)

    def add(self, work: Work) -> None:
        cost = work.cost
        self.samples += work.values.samples
        self.blocks += most_tasks(work)
        self.seconds += cost
        self.dearest = max(self.dearest, cost)
        self.cache_bytes += work.bytes


def store_bytes(sweep: Sweep) -> int:
    """The samples, and for each cell a mean and an error in two stores. Padding compresses away."""
    each = (
        (cell.samples + 4) * sum(sweep.part_bytes(cell).values()) for cell in sweep.cells.values()
    )
    shown = (cell.values for cell in sweep.cells.values() if sweep.recipe.has_example(cell.values))
    examples = 3 * 8 * min(sum(values["n"] for values in shown), MOST_POINTS)
    return sum(each) + examples


class Forecast:
    """For the sweeps whose stores are to be built. What two of them share counts for the first."""

    def __init__(self, study: Study, names: Iterable[str], *, explain: bool = False) -> None:
        self._study = study
        self.sweeps = {name: study.sweeps[name] for name in names}
        self.loads = {name: Load() for name in self.sweeps}
        if not self.sweeps:
            return
        earlier, held = study.earlier, study.cache.held.copy()
        for name, sweep in self.sweeps.items():
            study.catch_up(sweep)
            load, reasons = self.loads[name], Reasons(study, sweep, earlier) if explain else None
            for work in all_work(whole_requests(sweep), held):
                load.add(work)
                if reasons:
                    load.reasons[reasons.of(work)] += work.values.samples

    def _disks(self) -> list[tuple[Path, int, int]]:
        """For each disk that is written to, a folder on it, the bytes needed, and those free."""
        study, needs = self._study, dict[int, tuple[Path, int]]()
        if not self.sweeps:
            return []
        places = [(study.folder.root, _REPORT_BYTES * len(self.sweeps))]
        if isinstance(home := study.folder.home, Path):
            blocks = sum(load.cache_bytes for load in self.loads.values())
            places.append((home, sum(map(store_bytes, self.sweeps.values()))))
            places.append((home / "cache", blocks + study.earlier.bytes_to_copy(self.sweeps)))
        for path, count in places:
            existing = next(place for place in (path, *path.parents) if place.exists())
            first, before = needs.get(existing.stat().st_dev, (existing, 0))
            needs[existing.stat().st_dev] = first, before + count
        return [(path, count, shutil.disk_usage(path).free) for path, count in needs.values()]

    def require_room(self) -> None:
        """Refuse hours of work whose results would have nowhere to go."""
        for path, needed, free in self._disks():
            if needed > free:
                raise NoRoom(
                    f"the study does not fit in {path}: it needs about {size(needed)}, and the disk"
                    f" is full after {size(free)}; free some space, or choose another folder"
                )

    def notes(self) -> list[str]:
        """What will leave the stores, and what will not be found."""
        study = self._study
        notes = [text for sweep in self.sweeps.values() for text in study.earlier.losses(sweep)]
        if any(load.samples for load in self.loads.values()):
            with contextlib.suppress(InputError):  # there was no run before
                then, now = (
                    config["storage"]["url"] if "storage" in config else study.folder.root
                    for config in (study.folder.read_run()["config"], study.config.public())
                )
                if then != now:
                    notes.append(
                        f"the last run kept its cache in {then}/cache, and this one looks in"
                        f" {now}/cache; copy it there, or kept configurations are made again"
                    )
        return notes

    def describe(self) -> str:
        study, lines = self._study, []
        for name, sweep in study.sweeps.items():
            load = self.loads.get(name, Load())
            samples = f"{load.samples} of {counted(sweep.samples, 'sample', '')}"
            lines.append(f"{name}: {counted(len(sweep.cells), 'cell')}, {samples} to compute")
            if name in self.sweeps:
                space = size(load.cache_bytes + store_bytes(sweep) + _REPORT_BYTES)
                lines[-1] += f"; about {duration(load.seconds)} on one core, and {space}"
            reasons = load.reasons.most_common()
            lines += [f"  {counted(n, 'sample')}: {text}" for text, n in reasons[:_MOST_REASONS]]
            if rest := sum(count for _, count in reasons[_MOST_REASONS:]):
                lines.append(f"  {counted(rest, 'sample')} for other reasons")
            if load.samples and sweep.goal:
                lines.append("  that is its next round; more follow until the goal is met")
            if load.samples and not sweep.recipe.is_cost_known:
                lines.append("  the time of your own functions is not known, and comes on top")
            if name in self.sweeps and not load.samples:
                lines.append("  its stores and fits are made from the cache")
            elif not load.samples and study.due_stores[name]:
                lines.append("  its fits are made again")
        computed = sum(load.samples for load in self.loads.values())
        reused = sum(sweep.samples for sweep in study.sweeps.values()) - computed
        lines.append(f"would compute {counted(computed, 'sample', '')} and reuse {reused}")
        if disks := self._disks():
            seconds = duration(sum(load.seconds for load in self.loads.values()))
            room = " and ".join(
                f"{size(needed)} of disk, of {size(free)} free" for _, needed, free in disks
            )
            lines.append(f"that takes about {seconds} on one core, and {room}")
        return "\n".join(lines)


def dry_run(study: Study) -> Iterator[str]:
    """What a run would do, in words. After those it raises `NoRoom`, if a run would."""
    require_ours(study.folder, study.sweeps)
    forecast = Forecast(study, study.uncollected(), explain=True)
    yield forecast.describe()
    yield from (f"note: {text}" for text in [*study.remarks(forecast.sweeps), *forecast.notes()])
    yield from (f"warning: {text}" for text in study.doubts())
    forecast.require_room()
