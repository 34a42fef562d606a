# Meyra et al., Phys. Rev. E 100, 022107 (2019).
seed: 0
sweeps:
  # Figs. 2 and 3.
  triangular: {generator: tegmark, n: 1212, theta: {count: 128}}
  fibonacci: {generator: fibonacci, n: 1000, theta: {count: 128}}
  uniform: {generator: uniform, n: 750, samples: 2000}
  poisson: {generator: poisson, n: 750, samples: 2000}

  # Fig. 4, and Table I for R = 15.
  large: &fluid
    generator: fluid
    potential: [lj, dd, dd_parallel, dc, cc]
    radius: 15
    density: 0.5
    temperature: 5.2
    samples: 400
    chain_length: 200
    measures: [structure_factor, cap_variance, pair_distribution]
    bins: 2000
  # Figs. 5-8, and Table I for R = 5.
  small: &small
    <<: *fluid
    potential: dd_parallel
    radius: 5
    coupling: [0, 1, 3, 6]
    equilibration: 4000
    interval: 20
    samples: 1600
    bins: 600
  # Colder than the paper says, which is where its exponents for strong coupling turn up.
  cold:
    <<: *small
    coupling: [1, 3, 6]
    temperature: [0.25, 1]

  # A hypothesis: Table I with 4α² for the strength α, as if the tail stood inside the prefactor 4ε
  # and α were a dipole moment.
  large_4a2:
    <<: *fluid
    potential: [dd, dd_parallel, dc, cc]
    coupling: 4
  small_4a2:
    <<: *small
    coupling: [4, 36, 144]
