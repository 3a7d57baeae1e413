"""Stands in for the sites' sensors: again and again, one site's temperatures move with a season."""

import itertools
import math
import sys
import time
from pathlib import Path

SWING = 4.0
STEPS_IN_A_YEAR = 24

pause = float(sys.argv[1])
tables = {path: path.read_text().split() for path in sorted(Path("/sites").glob("*/*.csv"))}
for step, (path, (header, *rows)) in enumerate(itertools.cycle(tables.items()), 1):
    time.sleep(pause)
    shift = SWING * math.sin(2 * math.pi * step / STEPS_IN_A_YEAR)
    # Replaced whole, so that the agent never sees half a file.
    partial = path.with_suffix(".partial")
    partial.write_text("\n".join([header, *(f"{float(row) + shift:.2f}" for row in rows), ""]))
    partial.replace(path)
    print(f"{path.parent.name} is {shift:+.1f} degrees from where it began", flush=True)
