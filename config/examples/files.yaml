# Your own point sets, grouped by N. Make some first:
#   spherehu generate thomson --n 40 -o thomson-40.csv
sweeps:
  mine:
    generator: file
    path: thomson-*.csv
    measures: [structure_factor, cap_variance, local_order, energy]
