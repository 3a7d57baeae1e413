"""Put the barley yields of six farms on one scale, with each farm's transport map."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import barymesh

files = sorted(Path(__file__).with_name("barley").glob("*.csv"))
yields = {file.stem: np.loadtxt(file, delimiter=",", skiprows=1, usecols=2) for file in files}
measures = {farm: barymesh.Samples(values) for farm, values in yields.items()}

result = barymesh.barycenter(measures)
costs = barymesh.transport_costs(result, measures)
aligned = {farm: barymesh.transport(result, farm, values) for farm, values in yields.items()}

for farm, before in yields.items():
    after = aligned[farm]
    print(
        f"{farm:16} cost {costs[farm]:5.1f}, mean {before.mean():.1f} -> {after.mean():.1f}, "
        f"std {before.std():.1f} -> {after.std():.1f}"
    )

figure, panels = plt.subplots(1, 2, figsize=(8, 3), sharex=True, sharey=True, layout="constrained")
for axes, title, data in zip(panels, ["measured", "aligned"], [yields, aligned], strict=True):
    for farm, values in data.items():
        axes.plot(values, [farm] * len(values), "o", alpha=0.5)
    axes.set(title=title, xlabel="yield, bushels an acre")
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".", "alignment.png"))
