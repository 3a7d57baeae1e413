"""Draw frontal thickness against age, before and after: python draw.py PICTURE MOVED.csv..."""

import sys

import numpy as np
from matplotlib.figure import Figure

TRUE_SLOPE = -0.008

picture, *paths = sys.argv[1:]
tables = [np.genfromtxt(p, delimiter=",", names=True, dtype=None, encoding="utf-8") for p in paths]
rows = np.concatenate([table[~np.isnan(table["frontal"])] for table in tables])

figure = Figure(figsize=(8, 3.4), layout="constrained")
panels = figure.subplots(1, 2, sharey=True)
titles = {"frontal": "as measured", "frontal_moved": "harmonised"}
for axes, (column, title) in zip(panels, titles.items(), strict=True):
    for site in dict.fromkeys(rows["site"]):
        own = rows[rows["site"] == site]
        axes.scatter(own["age"], own[column], s=7, linewidths=0, label=site)
    line = np.polyfit(rows["age"], rows[column], 1)
    ages = np.array([rows["age"].min(), rows["age"].max()])
    axes.plot(ages, np.polyval(line, ages), color="black", linewidth=1.2)
    axes.set(title=f"{title}: {line[0]:.4f} mm a year".replace("-", "−"), xlabel="age")
    axes.spines[["top", "right"]].set_visible(False)
    scatter = np.std(rows[column] - np.polyval(line, rows["age"]))
    print(f"{title:12} {line[0]:.4f} mm a year, with a scatter of {scatter:.2f} mm")
print(f"{'true':12} {TRUE_SLOPE:.4f} mm a year")
panels[0].set_ylabel("frontal thickness (mm), synthetic")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", markerscale=2.5)
figure.savefig(picture, dpi=110)
