# One driver here, and a dask cluster elsewhere that shares no files with it.
# The cluster is described under `cluster.cloud` in the config. See docs/clusters.md.
default-resources:
  backend: cloud
