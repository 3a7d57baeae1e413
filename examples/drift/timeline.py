"""Draw what Prometheus has seen of the agents: python timeline.py URL PICTURE"""

import json
import sys
import time
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import matplotlib.pyplot as plt
import numpy as np

url, picture = sys.argv[1:]
PANELS = {
    "sites in the answer": "max(barymesh_sites_present)",
    "agents that are up": 'sum(up{job="barymesh"})',
    "epoch": "max(barymesh_epoch)",
}
now = time.time()


def history(query):
    """The times and values of the last ten minutes."""
    asked = urlencode({"query": query, "start": now - 600, "end": now, "step": 1})
    with build_opener(ProxyHandler({})).open(f"{url}/api/v1/query_range?{asked}") as reply:
        [series] = json.load(reply)["data"]["result"]
    return np.array(series["values"], dtype=float).T


figure, panels = plt.subplots(len(PANELS), figsize=(7, 4.5), sharex=True, layout="constrained")
for axes, (title, query) in zip(panels, PANELS.items(), strict=True):
    times, values = history(query)
    axes.step(times - now, values, where="post")
    axes.set_title(title, loc="left", fontsize="medium")
    axes.set_ylim(-0.3, values.max() + 0.5)
    axes.locator_params(axis="y", integer=True)
    print(f"{title}:", *values[np.diff(values, prepend=-1) != 0].astype(int))
panels[-1].set_xlabel("seconds from now")
figure.savefig(picture)
