"""How a generator, a step, a measure or a fit is declared, found and sampled."""
