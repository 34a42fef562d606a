# Lošdorfer Božič & Čopar, Phys. Rev. E 99, 032601 (2019), Appendix D, at full size.
seed: 0
sweeps:
  uniform: &random
    generator: uniform
    n: {start: 10, stop: 150}
    samples: 1000
  mitchell:
    <<: *random
    generator: mitchell
    k: [2, 3, 4, 2N]
  spiral: &ordered
    generator: spiral
    n: {start: 10, stop: 500}
    measures: [structure_factor, cap_variance, local_order, pair_distribution]
  # A, B and ℓ₀ hardly differ between the best minima, so a short search is enough.
  thomson:
    <<: *ordered
    generator: thomson
    n: {start: 10, stop: 580}
    effort: 0.1
  tammes:
    <<: *ordered
    generator: tammes
    n: {start: 10, stop: 130}
    effort: 0.2
  # Fig. 5. A convex hull costs more than all the other measures, so these have fewer samples.
  uniform_spacing: &spacing
    generator: uniform
    n: {start: 10, stop: 150, step: 10}
    samples: 200
    measures: [local_order]
  mitchell_spacing:
    <<: *spacing
    generator: mitchell
    k: [2, 3, 4, 2N]
