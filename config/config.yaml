# The default run: Božič and Čopar's ensembles on a coarse grid. config/README.md has every key.
seed: 0
sweeps:
  uniform:
    generator: uniform
    n: {start: 10, stop: 150, step: 10}
    samples: 1000
    lmax: 100
  mitchell:
    generator: mitchell
    n: {start: 10, stop: 150, step: 10}
    k: [2, 3, 4, 2N]
    samples: 1000
    lmax: 100
  spiral:
    generator: spiral
    n: {start: 10, stop: 500}
    lmax: 100
    measures: [structure_factor, cap_variance, pair_distribution]
  fibonacci:
    generator: fibonacci
    n: {start: 10, stop: 500, step: 5}
    lmax: 100
