# A stamp that changes with the list of sweeps and with the version of spherehu.
rule report_options:
    output:
        stamp=SPHEREHU.files.report_stamp,
    log:
        f"{SPHEREHU.files.logs}/report-options.log",
    localrule: True
    run:
        SPHEREHU.jobs.stamp_report(output.stamp)


rule report:
    """One self-contained page, and its figures as files."""
    input:
        summaries=expand(SPHEREHU.files.summary, sweep=SPHEREHU.study.sweeps),
        options=SPHEREHU.files.report_stamp,
    output:
        report=SPHEREHU.files.report,
    log:
        f"{SPHEREHU.files.logs}/report.log",
    run:
        from spherehu.report.final import write_final_report

        SPHEREHU.jobs.report(write_final_report, log[0], SPHEREHU.idle_cores)


# Copy the stores, tables and report to the storage URL.
rule publish:
    input:
        report=SPHEREHU.files.report,
    output:
        done=SPHEREHU.files.published,
    log:
        f"{SPHEREHU.files.logs}/publish.log",
    localrule: True
    run:
        SPHEREHU.jobs.publish(output.done, log[0])
