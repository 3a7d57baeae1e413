"""Checkpoints of earlier formats, as today's."""

from typing import Any

import numpy as np

from barymesh.arrays import State, nest, unnest


def from_format_2(facts: dict[str, Any], state: State) -> tuple[dict[str, Any], State]:
    """Also for format 1, which differs only within the method's own state.

    Those had one epoch and no roll call, ran along the edges, and sent every neighbour the same.
    """
    old = unnest("engine", state)
    exchange, rounds, surveyed, finished, began, under_review, checks = old.pop("counters").tolist()
    engine = {"counters": np.array([exchange, surveyed, surveyed, 0]), "survey": old.pop("survey")}
    if surveyed:
        counters = [exchange - surveyed, rounds, finished, max(began - surveyed, 0), under_review]
        history = {"checks": old.pop("history"), "count": np.array(checks)}
        route = old | {"counters": np.array(counters)} | nest("history", history)
        engine |= nest("route", route)
    addressed = np.tile(np.arange(len(state["log"])), (len(state["digests"]), 1))
    kept = {key: state[key] for key in ("digests", "log", "bodies")}
    owner = facts["owner"] | {"route": "edges", "masked": "False", "privacy": "None None"}
    node = {"epoch": [0, ""], "linked": facts["neighbours"], "members": []}
    node |= {"precedent": None, "seated": None}
    facts = facts | {"owner": owner, "node": node, "version": "", "asked": owner["job"]}
    return facts, kept | {"addressed": addressed} | nest("engine", engine)
