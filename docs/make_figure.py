"""Draws the README's first figure: `python docs/make_figure.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import spherehu as sh

SETS = {
    "independent": ("uniform", {"samples": 200}),
    "Mitchell, K = 3": ("mitchell", {"k": 3, "samples": 200}),
    "spherical ensemble": ("spherical_ensemble", {"samples": 200}),
    "Thomson": ("thomson", {"samples": 1}),
}

figure = Figure(figsize=(11, 3.1), layout="constrained")
panels = figure.subplot_mosaic("01SV;23SV", width_ratios=[1.1, 1.1, 2.5, 2.5])
for index, (title, (name, options)) in enumerate(SETS.items()):
    stack, color = sh.generate(name, 300, **options), f"C{index}"
    sh.plot.sphere(stack[0], panels[str(index)], color=color, s=5).set_title(title, fontsize=9)
    sh.plot.structure_factor(sh.structure_factor(stack, 45), panels["S"], color=color)
    sh.plot.cap_variance(
        sh.cap_variance(stack, np.linspace(0, np.pi / 2, 250)), panels["V"], fit=False, color=color
    )
panels["S"].set(ylim=(0, 2), title="structure factor")
panels["V"].set(yscale="log", ylim=(0.1, 100), title="cap variance")
figure.savefig(Path(__file__).with_name("overview.png"), dpi=100, metadata={"Software": None})
