sweeps:
  discs:
    generator: random_organisation.py:organise
    n: 400
    phi: {start: 0.15, stop: 0.55, step: 0.05}
    samples: 24
    lmax: 50
    measures: [structure_factor, cap_variance, random_organisation.py:active]
