# A stamp that changes with the fit options and with the revisions of the fits.
rule fit_options:
    output:
        stamp=f"{WORK}/fit-{{key}}.json",
    log:
        f"{LOGS}/fit-options-{{key}}.log",
    localrule: True
    run:
        stamp(Path(output.stamp), study.sweeps[wildcards.sweep].fit)


rule fit:
    """Fits and extrapolations."""
    input:
        samples=SAMPLES,
        means=MEANS,
        options=lambda wildcards: fit_stamp(wildcards.sweep),
    output:
        summary=SUMMARY,
        fits=FITS,
        extrapolations=EXTRAPOLATIONS,
    log:
        f"{LOGS}/fit.log",
    run:
        jobs.fit(wildcards.sweep, log[0])
