usage:
  mandatory-flags:
    desc: The rules need spherehu in Snakemake's own environment; `pip install .` in a checkout brings both.
  software-stack-deployment:
    conda: false
    singularity: false
    singularity+conda: false
  report: false
