# Brauchart, Grabner, Kusner & Ziefle, arXiv:1809.02645: each process on S², and on S³ where defined.
seed: 0
sweeps:
  spherical: &process
    generator: spherical_ensemble
    n: [32, 64, 128, 256, 512]
    samples: 1500
    lmax: 60
  harmonic:
    <<: *process
    generator: harmonic_ensemble
    n: [36, 64, 121, 256, 529, 1024]
    samples: 400
  jittered: &cheap
    <<: *process
    generator: jittered
    n: [32, 64, 128, 256, 512, 1024, 2048]
    dim: [2, 3]
    samples: 400
  uniform: {<<: *cheap, generator: uniform}
  polynomial_zeros: {<<: *process, generator: polynomial_zeros, n: [32, 64, 128, 256, 512, 1000], samples: 400}
  harmonic_s3:
    <<: *process
    generator: harmonic_ensemble
    dim: 3
    n: [55, 140, 285, 506, 819]
    samples: 200
