# A stamp that changes with the fit options and with the revisions of the fits.
rule fit_options:
    output:
        stamp=SPHEREHU.files.fit_stamp,
    log:
        f"{SPHEREHU.files.logs}/{{sweep}}/fit-options-{{key}}.log",
    wildcard_constraints:
        **SPHEREHU.wildcards,
    localrule: True
    run:
        SPHEREHU.jobs.stamp_fit(wildcards.sweep, output.stamp)


rule fit:
    """Fits and extrapolations."""
    input:
        samples=SPHEREHU.files.samples,
        means=SPHEREHU.files.means,
        options=SPHEREHU.fit_stamp,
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
