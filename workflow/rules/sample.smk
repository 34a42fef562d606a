rule sample:
    """Compute the blocks that the cache lacks, on dask workers."""
    output:
        stamp=f"{WORK}/sampled-{{key}}-{{scatteritem}}.json",
    log:
        f"{LOGS}/sample-{{key}}-{{scatteritem}}.log",
    priority: lambda wildcards: driver.priority(wildcards.sweep)
    run:
        jobs.sample(
            wildcards.sweep,
            wildcards.key,
            wildcards.scatteritem,
            *cluster(resources, threads),
            output.stamp,
            log[0],
        )


rule collect:
    """Gather the blocks into samples.zarr, computing any damaged one again."""
    input:
        sampled=lambda wildcards: sampled(wildcards.sweep),
    output:
        samples=SAMPLES,
    log:
        f"{LOGS}/collect.log",
    params:
        key=lambda wildcards: study.sweeps[wildcards.sweep].key,
    run:
        jobs.collect(wildcards.sweep, *cluster(resources, threads), log[0])
