# One driver here, and dask workers in batch jobs that come and go with the work left.
# The queue is described under `cluster.jobqueue` in the config. See docs/clusters.md.
default-resources:
  backend: jobqueue
