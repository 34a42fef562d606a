"""Draws the figure of regions.md: `python -m docs.make_regions_figure`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import spherehu as sh
from spherehu.parts.specs import Sample
from spherehu.regions.view import View
from spherehu.report import ground
from tests.specimens import KINDS, on_spheroid, turned, with_gradient

CAP = {"region": "cap:0,10,65", "exclude": "cap:15,25,12", "detrend": 3}
TITLES = {"Mitchell": "Mitchell, K = 3", "vacancies": "5 % vacancies", "spirals": "a spiral"}

rng = np.random.default_rng(1)
figure = Figure(figsize=(11, 3.1), layout="constrained")
cap, egg, spectra = figure.subplots(1, 3, width_ratios=[3.3, 2.9, 5])
for color, (kind, title) in zip(("C3", "C1", "C0"), TITLES.items(), strict=True):
    points = with_gradient(turned(rng, KINDS[kind][0](rng, 3500)))
    modes = sh.mode_spectrum(points, **CAP)
    sh.plot.modes(modes, spectra, color=color, label=f"{title}: {sh.verdict(modes).verdict.item()}")
scene = View.of(**CAP).see(Sample(points)).scene
plain = sh.structure_factor(scene.points, 60)[1:]
spectra.plot(plain.ell, plain, color="0.5", linewidth=1, label="that spiral, with no option")
spectra.set(xlim=(2, 65), ylim=(1e-9, 3e2), xlabel="ℓ", title="spectrum over the cap's modes")
spectra.legend(fontsize="small", loc="lower right", frameon=False)
ground.region_close_up(scene, cap, np.zeros(len(scene.points), int))
ground.trend_key(scene, cap)
cap.set_title("region, exclude, detrend")
spheroid = Sample(on_spheroid(sh.generate("spiral", 900), 2))
ground.surface_view(View.of(surface="ellipsoid").see(spheroid).scene, egg, 1)
egg.set_title("surface")
figure.savefig(Path(__file__).with_name("regions.png"), dpi=100, metadata={"Software": None})
