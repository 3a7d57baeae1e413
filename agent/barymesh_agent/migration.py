"""Upgrades checkpoints of earlier formats. No other module knows those formats.

A run that cannot continue comes back with no state, and with the reason under the fact "restart".
Its agent then calls a new epoch. The other facts stay, because they hold the epoch's number, the
version of the site's data, and the members for which it has already sent masked sums.
"""

from typing import Any

import numpy as np

from barymesh.arrays import State, nest, unnest

Facts = dict[str, Any]

_METHOD = "engine.route.method."
_QUANTISED_FROM = 1000
"""From this many points, format 3 sends quantised changes where earlier formats sent floats."""


def upgraded(version: int, facts: Facts, state: State) -> tuple[Facts, State]:
    """The contents of a checkpoint of this format, as today's format holds them."""
    if version <= 2:
        facts, state = _to_format_3(facts, state)
    if reason := _why_restart(facts, state):
        return facts | {"restart": f"the checkpoint is from an older barymesh, {reason}"}, {}
    return facts, _to_format_4(state)


def _why_restart(facts: Facts, state: State) -> str | None:
    if facts["owner"]["route"] != "edges":
        return "whose all-reduce had other messages"
    if "engine.route.counters" not in state:
        return "and from before the first round"
    is_in_floats = "engine.route.packed" not in state
    if is_in_floats and state[f"{_METHOD}potentials"].shape[1] >= _QUANTISED_FROM:
        return "which sent long vectors as floats"
    return None


def _to_format_4(state: State) -> State:
    """For gossip. Format 4 has other names for some of the method's arrays."""
    # Every short vector had this interval between checkpoints, before the interval was stored.
    new: State = {"interval": np.array(256)}
    # The side sums are new. Neighbours may be past the rounds that would carry them, so skip them.
    sums: State = {
        "step": np.array(0),
        "held": np.zeros((1, 0)),
        "taken.is_complete": np.array(True),
    }
    new |= nest("engine.route.sums", sums)
    for key, array in state.items():
        if key.startswith(_METHOD) and key.endswith(".age"):
            new[f"{key}s"] = array.reshape(1, 1)
        elif key == f"{_METHOD}lead":
            new[f"{_METHOD}since_review"] = array
        else:
            new[key.replace(".bumps.", ".multilevel.")] = array
    return new


def _to_format_3(facts: Facts, state: State) -> tuple[Facts, State]:
    """Formats 1 and 2 had one epoch and no membership exchange, and ran only by gossip.

    Format 1 had no multilevel correction. Where there is one now, the solver finds that the flows
    do not fit, and that too begins a new epoch.
    """
    old = unnest("engine", state)
    exchange, rounds, setup, finished, began, under_review, checks = old.pop("counters").tolist()
    engine = {"counters": np.array([exchange, setup, setup, 0]), "survey": old.pop("survey")}
    if setup:
        counters = [exchange - setup, rounds, finished, max(began - setup, 0), under_review]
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
