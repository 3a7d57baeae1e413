"""Randomness that derives from the job's seed. It is never used for secrets."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import hashlib

import numpy as np


def name_hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")


def generator(seed: int, name: str, round_number: int) -> np.random.Generator:
    """An agent's randomness for one round. It needs no saved state, and no other agent's."""
    return np.random.default_rng([seed, name_hash(name), round_number])
