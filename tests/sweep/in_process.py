"""The stages of a sweep, called in turn."""

from spherehu.sweep.reduce.means import write_means
from spherehu.sweep.reduce.summary import write_summary
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.tasks import missing_work, payload
from spherehu.sweep.store.blocks import Content, encode
from spherehu.sweep.store.collect import collect


def run_study(out, sweeps, seed=0):
    study = Study.plan({"sweeps": sweeps, "seed": seed, "out": str(out)}, [out])
    for name, sweep in study.sweeps.items():
        for work in missing_work(sweep, study.cache):
            ((values, _, loaded),) = payload(sweep, [work])["blocks"]
            arrays = sweep.recipe.compute(values, work.block.start, work.block.stop, loaded)
            study.cache.write(work.block, encode(work.block, Content(arrays, [])))
        samples, work_folder = study.folder.samples(name), study.folder.work(name)
        work_folder.mkdir(parents=True, exist_ok=True)
        collect(sweep, study.cache, samples, work_folder / "examples.npz", lambda: None)
        write_means(samples, work_folder / "means.zarr", lambda: None)
        write_summary(samples, work_folder / "means.zarr", out / name, sweep.fit, lambda: None)
    return study
