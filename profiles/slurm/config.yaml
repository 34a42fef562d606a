# Each sweep is split into SLURM jobs, each with its own dask workers. See docs/clusters.md.
executor: slurm
jobs: 50 # in the queue at one time
cores: 100000 # it caps a job's threads, and `all` would mean those of the login node
set-scatter:
  jobs: 4 # jobs a sweep
set-threads:
  sample: 4 # dask workers a job
default-resources:
  mem_mb: 4000
  runtime: 60 # minutes
  # slurm_partition: compute
  # slurm_account: my-project # in quotes, if it is all digits
set-resources:
  sample:
    mem_mb: 8000
    runtime: 240
retries: 2 # a job that is pre-empted or runs out of time goes on from its checkpoints
latency-wait: 60
slurm-pass-command-as-script: true # else a shell expands any `$` in a path
slurm-status-command: squeue # which needs no accounting
