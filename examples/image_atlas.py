"""An atlas of ten handwritten twos that three sites hold, with and without blur."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import barymesh

JOB = """
support: {kind: image, shape: [28, 28]}
gamma: 2
privacy: {masked: true}
agents:
- {name: north, measure: {kind: image, path: north/}}
- {name: south, measure: {kind: image, path: south/}}
- {name: east, measure: {kind: image, path: east/, mask: east-mask.png}}
"""
SITES = ["north"] * 5 + ["south"] * 3 + ["east"] * 2

files = sorted(Path(__file__).with_name("digits").glob("*.png"))
digits = [np.asarray(Image.open(file)) for file in files]

# East's scanner prints a label in a corner, which its mask leaves out.
label = np.zeros((28, 28), np.uint8)
label[:2, :8] = 255
scans = [
    digit | label if site == "east" else digit for site, digit in zip(SITES, digits, strict=True)
]

with TemporaryDirectory() as temporary:
    folder = Path(temporary)
    for site, file, scan in zip(SITES, files, scans, strict=True):
        (folder / site).mkdir(exist_ok=True)
        Image.fromarray(scan).save(folder / site / file.name)
    Image.fromarray(~label).save(folder / "east-mask.png")
    (folder / "blurred.yaml").write_text(JOB)
    (folder / "sharp.yaml").write_text(JOB + "debias: smooth\n")
    blurred = barymesh.simulate(folder / "blurred.yaml")
    sharp = barymesh.simulate(folder / "sharp.yaml")


def area(image):
    """The number of pixels that the ink would cover, if it were even."""
    return image.sum() ** 2 / np.square(image, dtype=float).sum()


atlases = {
    "pixel mean": np.mean([digit / digit.sum() for digit in digits], axis=0),
    "barycenter": blurred.barycenter,
    "debias: smooth": sharp.barycenter,
}
print(f"a digit covers {np.mean([area(digit) for digit in digits]):.0f} pixels on average")
for title, image in atlases.items():
    print(f"{title:<16}{area(image):.0f}")

figure = plt.figure(figsize=(8, 3.9), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=[1, 2.7])
for axes, site, scan in zip(top.subplots(1, 10), SITES, scans, strict=True):
    axes.imshow(scan, cmap="gray_r")
    axes.set_title(site, size=9)
for axes, (title, image) in zip(bottom.subplots(1, 3), atlases.items(), strict=True):
    axes.imshow(image, cmap="gray_r")
    axes.set_title(title)
plt.setp(figure.axes, xticks=[], yticks=[])
figure.savefig(Path(sys.argv[1] if sys.argv[1:] else ".", "atlas.png"))
