# `snakemake` runs config/config.yaml; `--configfile FILE` runs another.

from snakemake.utils import min_version

min_version("9.27")


scattergather:
    jobs=1,


include: "workflow/rules/common.smk"
include: "workflow/rules/sample.smk"
include: "workflow/rules/reduce.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/report.smk"


# It has a body and no output, so it always runs, and every run ends by writing run.json.
rule all:
    default_target: True
    input:
        targets,
    log:
        f"{OUT}logs/all.log",
    localrule: True
    run:
        pass


onstart:
    start()


onsuccess:
    driver.finish(succeeded=True)


onerror:
    driver.finish(succeeded=False)
