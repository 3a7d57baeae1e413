"""Write the synthetic study: python examples/study/make.py FOLDER

No person is behind any row. The thickness of the cortex falls with age and differs by sex in the
same way everywhere. Each site recruits other ages, and its scanner distorts what it measures.
"""

import csv
import sys
from pathlib import Path

import numpy as np

ROWS = 150
REGIONS = ["frontal", "temporal", "occipital"]
AT_FIFTY = np.array([2.6, 2.85, 2.0])
PER_YEAR = np.array([-0.008, -0.006, -0.003])
IF_MALE = np.array([-0.03, 0.04, 0.02])
NOISE = 0.09
MISSING = 0.02

# A site's mean age; and its scanner's shift, gain and skew, in units of the noise.
STUDY = {
    "north": (30, -1.5, 0.8, 0.0),
    "east": (44, 2.0, 1.3, 0.4),
    "south": (57, -2.0, 1.0, -0.4),
    "west": (70, 1.5, 0.9, 0.0),
}
LATE = {"harbour": (62, 3.0, 1.2, 0.0)}


def write(path: Path, sites: dict[str, tuple[int, float, float, float]], seed: int) -> None:
    rng = np.random.default_rng(seed)
    with path.open("w", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["site", "age", "sex", *REGIONS])
        for site, (mean_age, shift, gain, skew) in sites.items():
            for _ in range(ROWS):
                age = mean_age + int(rng.integers(-12, 13))
                is_male = rng.random() < 0.5
                z = rng.standard_normal(len(REGIONS))
                values = AT_FIFTY + PER_YEAR * (age - 50) + IF_MALE * is_male
                values += NOISE * (shift + gain * z + skew * np.abs(z))
                cells = ["" if rng.random() < MISSING else f"{x:.3f}" for x in values]
                writer.writerow([site, age, "M" if is_male else "F", *cells])


if __name__ == "__main__":
    write(Path(sys.argv[1]) / "study.csv", STUDY, seed=0)
    write(Path(sys.argv[1]) / "late.csv", LATE, seed=1)
