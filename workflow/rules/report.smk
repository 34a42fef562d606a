# A stamp that changes with the list of sweeps and with the version of spherehu.
rule report_options:
    output:
        stamp=REPORT_STAMP,
    log:
        f"{OUT}logs/report-options.log",
    localrule: True
    run:
        stamp(Path(output.stamp), list(study.sweeps))


rule report:
    """One self-contained page, and its figures as files."""
    input:
        summaries=expand(SUMMARY, sweep=study.sweeps),
        options=REPORT_STAMP,
    output:
        report=REPORT,
    log:
        f"{OUT}logs/report.log",
    run:
        draw_report(log[0])


# Copy the stores, tables and report to the storage URL.
rule publish:
    input:
        report=REPORT,
    output:
        done=PUBLISHED,
    log:
        f"{OUT}logs/publish.log",
    localrule: True
    run:
        jobs.publish(output.done, log[0])
