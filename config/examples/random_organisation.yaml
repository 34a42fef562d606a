sweeps:
  discs:
    generator: random_organisation.py:organise
    n: 200
    phi: [0.1, 0.2, 0.25, 0.3, 0.325, 0.35, 0.4, 0.55]
    samples: 60
    lmax: 40
    measures: [structure_factor, cap_variance, random_organisation.py:active]
