rule fit:
    """Fits and extrapolations."""
    input:
        samples=SPHEREHU.files.samples,
        means=SPHEREHU.files.means,
    output:
        summary=SPHEREHU.files.summary,
        fits=SPHEREHU.files.fits,
        extrapolations=SPHEREHU.files.extrapolations,
    log:
        f"{SPHEREHU.files.logs}/{{sweep}}/fit.log",
    wildcard_constraints:
        **SPHEREHU.wildcards,
    run:
        from spherehu.report.final import draw_ahead

        cluster = SPHEREHU.cluster(resources, threads)
        SPHEREHU.jobs.fit(wildcards.sweep, *cluster, log[0], then=draw_ahead)
