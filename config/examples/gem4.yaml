# GEM-4 particles gather into a lattice of clusters as they cool. Below T ≈ 0.9, B rises to four
# times its value in the fluid, while A stays small: see gem4/figures/ab_temperature.png.
sweeps:
  gem4:
    generator: fluid
    potential: gem
    n: 600
    density: 5
    temperature: [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.25, 1.5, 2]
    equilibration: 1000
    samples: 200
    lmax: 60
