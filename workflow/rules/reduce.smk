rule means:
    """Ensemble means and their standard errors."""
    input:
        samples=SPHEREHU.files.samples,
    output:
        means=SPHEREHU.files.means,
    log:
        f"{SPHEREHU.files.logs}/{{sweep}}/means.log",
    wildcard_constraints:
        **SPHEREHU.wildcards,
    run:
        SPHEREHU.jobs.means(wildcards.sweep, *SPHEREHU.cluster(resources, threads), log[0])
