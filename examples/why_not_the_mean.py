"""Why a barycenter is not the mean: `python why_not_the_mean.py [OUT.png]`."""

import sys

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import barymesh

x = np.linspace(0, 12, 301)


def bump(start, width):
    """A skewed peak, which rises fast and falls slowly."""
    beyond = np.maximum(x - start, 0) / width
    heights = beyond**3 * np.exp(-beyond)
    return heights / heights.sum()


sites = {"a": bump(0.3, 0.26), "b": bump(3.4, 0.34), "c": bump(7.6, 0.3)}
result = barymesh.barycenter(sites, barymesh.Grid((0, 12, len(x))), debias="smooth")
mean = np.mean(list(sites.values()), axis=0)

figure = Figure((4.8, 3.3), dpi=150)
top, middle, bottom = figure.subplots(3, sharex=True, sharey=True)
figure.subplots_adjust(0.02, 0.02, 0.98, 0.91, hspace=0.42)


def draw(axes, masses, colour):
    axes.fill_between(x, masses, color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, np.where(masses > 1e-5, masses, np.nan), color=colour, linewidth=2)


for masses, colour in zip(sites.values(), ("#e08a00", "#009e73", "#cc5fa0"), strict=True):
    draw(top, masses, colour)
draw(middle, mean, "#52606d")
draw(bottom, result.barycenter, "#1d5fae")
titles = {
    top: "Three sites each see one peak.",
    middle: "Their mean has three, as no site does.",
    bottom: "Their barycenter keeps the shape.",
}
for axes, title in titles.items():
    axes.set_title(title, loc="left", fontsize=14, pad=4)
    axes.set(xticks=[], yticks=[], xlim=(0, 12), ylim=(0, 0.037))
    axes.spines[["left", "right", "top"]].set_visible(False)
    axes.spines["bottom"].set_color("#8793a1")

path = sys.argv[1] if len(sys.argv) > 1 else "why.png"
figure.savefig(path)
# A few colours are enough, in a third of the bytes.
Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)
