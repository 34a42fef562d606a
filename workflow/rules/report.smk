rule report:
    """One self-contained page, and its figures as files."""
    input:
        summaries=expand(SPHEREHU.files.summary, sweep=SPHEREHU.study.sweeps),
    output:
        report=SPHEREHU.files.report,
        stamp=SPHEREHU.files.report_stamp,
    log:
        f"{SPHEREHU.files.logs}/report.log",
    run:
        from spherehu.report.final import write_final_report

        SPHEREHU.jobs.report(write_final_report, output.stamp, log[0], SPHEREHU.idle_cores)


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
