# The outline of a config, for editors and for Snakemake's workflow catalogue. spherehu checks far
# more, since a sweep's keys depend on its generator and its measures: see config/README.md.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
required: [sweeps]
properties:
  sweeps:
    type: object
    description: the sweeps by name, each with a generator and its keys
    additionalProperties:
      type: object
      required: [generator]
      properties:
        generator:
          type: string
          description: a built-in name, file.py:function or package.module:function
  seed:
    type: integer
    description: root of all random streams
    default: 0
  out:
    type: string
    description: the output folder
    default: results
  cluster:
    type: object
    description: the queue of the profile slurm-dask, or the dask cluster of the profile cloud
  storage:
    type: object
    description: an fsspec `url` for the cache and the results, its `options`, `local_copy` and `direct`
