"""The files by which a run tells what is done, the same for Snakemake and for `run_sweep`."""

from spherehu.sweep.run.study import Study
from spherehu.sweep.store.folder import STATE
from spherehu.sweep.store.stores import METADATA


class Targets:
    """Paths that begin with `out`. `{sweep}`, `{key}` and `{scatteritem}` are yet to be filled in.

    A store stands for its metadata file. Snakemake removes that before a job, which closes the old
    store at once, where removing a whole folder could be cut short and leave part of it readable.
    """

    def __init__(self, study: Study, out: str = "") -> None:
        work = f"{out}{STATE}/sweeps/{{sweep}}"
        self.logs = f"{out}logs"
        self.due = f"{work}/due"
        self.sampled = f"{work}/sampled-{{key}}-{{scatteritem}}.json"
        self.samples = f"{out}{{sweep}}/samples.zarr/{METADATA}"
        self.means = f"{work}/means.zarr/{METADATA}"
        self.fit_stamp = f"{work}/fit-{{key}}.json"
        self.summary = f"{out}{{sweep}}/summary.zarr/{METADATA}"
        self.fits = f"{out}{{sweep}}/fits.csv"
        self.extrapolations = f"{out}{{sweep}}/extrapolations.csv"
        self.report = f"{out}report.html"
        self.report_stamp = f"{out}{STATE}/report-{study.report_key()}.json"
        self.published = f"{out}{STATE}/published-{study.publish_key()}"
