rule means:
    """Ensemble means and their standard errors."""
    input:
        samples=SAMPLES,
    output:
        means=MEANS,
    log:
        f"{LOGS}/means.log",
    run:
        jobs.means(wildcards.sweep, log[0])
