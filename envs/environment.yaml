# conda env create --file envs/environment.yaml
name: spherehu
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - make
  - pip:
      - --constraint constraints.txt
      - --editable ..[formats,packings,slurm,s3]
