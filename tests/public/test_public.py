"""All that earlier releases made public is still there. The specimens are never regenerated."""

import json
from pathlib import Path

import pytest

from tests.public.surface import NEEDS, PARTS

SPECIMENS = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}


def breaks(promised, present):
    found = []
    for subject, text in promised.items():
        if subject not in present:
            found.append(f"{subject} is gone")
        elif subject.endswith(NEEDS):
            found += [f"{subject} {w} now" for w in present[subject] if w not in text.split()]
        else:
            found += [f"{subject} lost {w}" for w in text.split() if w not in present[subject]]
    return found


@pytest.mark.parametrize("part", PARTS)
def test_nothing_public_is_lost(part):
    present = PARTS[part]()
    assert {"0.1.0", "0.2.0"} <= SPECIMENS.keys()
    for specimen in SPECIMENS.values():
        assert len(specimen[part]) > 10
        assert breaks(specimen[part], present) == []


def test_losses_and_new_demands_are_noticed_and_additions_are_not():
    promised = {"f()": "0:x y", "f() needs": "x", "g()": ""}
    grown = {"f()": ["0:x", "y", "z"], "f() needs": [], "g()": [], "h()": []}
    assert breaks(promised, grown) == []
    assert breaks(promised, {"f()": ["1:x", "y"], "f() needs": ["x", "y"]}) == [
        "f() lost 0:x",
        "f() needs y now",
        "g() is gone",
    ]
