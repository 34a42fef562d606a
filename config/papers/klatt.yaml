# Klatt & Torquato, Phys. Rev. E 94, 022152 (2016).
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
  jammed:
    generator: torquato_jiao
    start: quench
    n: 2000
    samples: 16
  fcc: {generator: fcc, n: 2048}
  bcc: {generator: bcc, n: 2000}
