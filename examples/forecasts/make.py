"""Write this folder's tables: four made-up models' forecasts of weekly hospital admissions."""

import itertools
import math
from pathlib import Path
from statistics import NormalDist

LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
LAST_WEEK = {"coast": 400, "valley": 150}
# Each forecast is log-normal. A model has a weekly growth, and a spread after one week.
MODELS = {"a": (0.20, 0.07), "b": (0.12, 0.05), "c": (-0.04, 0.06), "d": (0.02, 0.09)}

for model, (growth, spread) in MODELS.items():
    lines = ["location,horizon,output_type,output_type_id,value"]
    for location, weeks, level in itertools.product(LAST_WEEK, (1, 2, 3), LEVELS):
        change = NormalDist(growth * weeks, spread * math.sqrt(weeks)).inv_cdf(level)
        value = LAST_WEEK[location] * math.exp(change)
        lines.append(f"{location},{weeks},quantile,{level},{value:.0f}")
    Path(__file__).with_name(f"model-{model}.csv").write_text("\n".join(lines) + "\n")
