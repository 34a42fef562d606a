# Klatt & Torquato, Phys. Rev. E 94, 022152 (2016). Needs the [packings] extra.
seed: 0
sweeps:
  overlapping:
    generator: overlapping
    n: 10000
    phi: 0.636
    samples: 10
  liquid:
    generator: hard_sphere_liquid
    n: 10000
    phi: 0.478
    samples: 40
  # The paper's jammed packings come from linear programs, which take hours at this size.
  # Growing spheres reach the same φ in seconds.
  jammed:
    generator: lubachevsky_stillinger
    n: 2000
    samples: 16
  torquato_jiao:
    generator: torquato_jiao
    n: 200
    samples: 4
  fcc: {generator: fcc, n: 2048}
  bcc: {generator: bcc, n: 2000}
