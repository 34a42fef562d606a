# Del Bono, Nicoletti & Ricci-Tersenghi, The most uniform distribution of points on the sphere.
seed: 0
sweeps:
  # Figs. 1-7 and Table I: each construction near N = 500, before and after Coulomb relaxation.
  # Mathematica's SpherePoints is undocumented; add its output as a sweep of `generator: file`.
  lattice: &construction
    generator: icosahedral
    n: 482
    relax: [none, coulomb]
    measures: [structure_factor, cap_variance, local_order, pair_distribution, defect_distances, energy]
    lmax: 300
    theta: {count: 128}
  tegmark: {<<: *construction, generator: tegmark, n: 492}
  polar: {<<: *construction, generator: polar, n: 484}
  healpix: {<<: *construction, generator: healpix, n: 768}

  # Figs. 8-11: the four potentials, on the lattices (h, h) and (h + 1, h).
  unrelaxed: &lattices
    generator: icosahedral
    n: [122, 192, 272, 372, 482, 612, 752, 912, 1082, 1272, 1472, 1692, 1922]
    measures: [local_order]
  potentials:
    <<: *lattices
    relax: [v1, v2, v3, v4]
    alpha: [1, 3, 5, 7]

  # Figs. 12-14: the limits in α and in N. The fits stop at the paper's largest α.
  limits: &limits
    <<: *lattices
    n: [482, 612, 752, 912, 1082, 1272, 1472, 1692, 1922]
    relax: v3
    alpha: {start: 1, stop: 7}
  beyond:
    <<: *limits
    alpha: {start: 1, stop: 12}
  # The same limits from lattices (h, h) far larger than the paper's, and their verdicts. Only a
  # short-ranged potential relaxes the largest quickly.
  large: &large
    <<: *limits
    n: [482, 1082, 1922, 3632, 7682, 15872]
    measures: [local_order, structure_factor, symmetry]
  largest:
    <<: *large
    n: [482, 1082, 1922, 3632, 7682, 15872, 30722]
    alpha: 7

  # Fig. 15: 5 % of noise, five times, with and without the relaxation that follows.
  stability:
    <<: *lattices
    n: [272, 482, 752, 1082, 1472]
    perturb: [0, 0.05]
    relax: [none, v3]
    alpha: [1, 7]
    samples: 5
