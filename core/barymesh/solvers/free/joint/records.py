"""Stages as named plain arrays, for checkpoints."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from barymesh.arrays import State, nest
from barymesh.solvers.free.joint import climbing, placing, rungs
from barymesh.solvers.free.joint.constraints import Constraints
from barymesh.solvers.free.joint.descent import Descent
from barymesh.solvers.free.joint.frame import Frame
from barymesh.solvers.free.joint.misfit import Features
from barymesh.solvers.free.joint.moments import Moments
from barymesh.solvers.free.joint.stage import Solution, Verdict

_KINDS: tuple[type, ...] = (
    *(type(None), bool, int, float, np.ndarray),
    *(Frame, Constraints, Moments, Features, Descent, Verdict, Solution),
    *(rungs.Rung, rungs.Base, rungs.AffineRung, rungs.EntropicRung),
    *(climbing.Summarising, climbing.Relating, climbing.Calibrating, climbing.Judging),
    *(climbing.Aligning, climbing.PreparingDescent, climbing.Descending),
    *(placing.Pooling, placing.Arranging, placing.Polishing, placing.Matching),
    *(placing.Counting, placing.Finished),
)
"""All that a record can hold. A checkpoint stores places in this list, so add only at its end."""


def to_state(record: object) -> State:
    """The record's kinds, in the order of a walk through its fields, and its numbered values."""
    kinds: list[int] = []
    values: State = {}

    def walk(item: object) -> None:
        kinds.append(_KINDS.index(type(item)))
        if isinstance(item, np.ndarray | int | float):
            values[str(len(kinds) - 1)] = np.asarray(item)
        for name in _field_names(type(item)):
            walk(getattr(item, name))

    walk(record)
    return {"kinds": np.array(kinds), **nest("value", values)}


def from_state(state: State, prefix: str) -> Any:
    """The inverse of `to_state`, from a state in which its arrays are nested under `prefix`."""
    kinds = enumerate(state[f"{prefix}.kinds"].tolist())

    def read() -> Any:
        place, number = next(kinds)
        kind = _KINDS[number]
        if (value := state.get(f"{prefix}.value.{place}")) is not None:
            return value if kind is np.ndarray else kind(value)
        return kind(*(read() for _ in _field_names(kind)))

    return read()


def _field_names(kind: type) -> list[str]:
    if is_dataclass(kind):
        return [field.name for field in fields(kind)]
    return list(getattr(kind, "_fields", ()))
