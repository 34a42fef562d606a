# Each sweep is split into SLURM jobs, each with its own dask workers. See docs/clusters.md.
executor: slurm
jobs: 50 # in the queue at one time
set-scatter:
  jobs: 4 # jobs a sweep
set-threads:
  sample: 4 # dask workers a job
default-resources:
  mem_mb: 4000
  runtime: 60 # minutes
  # slurm_partition: compute
  # slurm_account: my-project
set-resources:
  sample:
    mem_mb: 8000
    runtime: 240
retries: 2 # a job that is pre-empted or runs out of time goes on from its checkpoints
latency-wait: 60
# The executor's default, sacct, waits for ever on a cluster without accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
