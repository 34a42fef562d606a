# The checked config, the names of files, and the jobs. An include shares its names with the user's
# Snakefile, so there is just this one.

from spherehu.sweep.run.hosting import Host

SPHEREHU = Host(workflow, config, gather.jobs)
