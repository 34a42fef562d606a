rule sample:
    """Compute the blocks that the cache lacks, on dask workers."""
    input:
        SPHEREHU.before_sampling,
    output:
        stamp=SPHEREHU.files.sampled,
    log:
        f"{SPHEREHU.files.logs}/{{sweep}}/sample-{{key}}-{{scatteritem}}.log",
    wildcard_constraints:
        **SPHEREHU.wildcards,
    priority: lambda wildcards: SPHEREHU.driver.priority(wildcards.sweep)
    threads: SPHEREHU.threads
    run:
        SPHEREHU.jobs.sample(
            wildcards.sweep,
            wildcards.key,
            wildcards.scatteritem,
            *SPHEREHU.cluster(resources, threads),
            output.stamp,
            log[0],
        )


rule collect:
    """Gather the blocks into samples.zarr, computing any damaged one again."""
    input:
        sampled=SPHEREHU.sampled,
    output:
        samples=SPHEREHU.files.samples,
    log:
        f"{SPHEREHU.files.logs}/{{sweep}}/collect.log",
    wildcard_constraints:
        **SPHEREHU.wildcards,
    run:
        SPHEREHU.jobs.collect(wildcards.sweep, *SPHEREHU.cluster(resources, threads), log[0])
