# What every run shares; alone, it runs on this machine with one dask worker a core.
# The other profiles add to it.
cores: all
scheduler: greedy # the default solver takes minutes on many jobs
force-use-threads: true # jobs share one process, and so one dask client
keep-going: true
rerun-incomplete: true
rerun-triggers: [mtime, params]
nolock: true # spherehu holds a lock that ends with its process
quiet: [rules, host, progress]
