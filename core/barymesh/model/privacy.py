"""What a job and each of its sites ask for, to protect their data. See docs/security.md."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from barymesh.errors import InputError
from barymesh.model.settings import positive

LEAST_MASKED_SITES = 3


@dataclass(frozen=True)
class Privacy:
    """The keys under `privacy`. None stands for a key that was left out."""

    masked: bool = False
    epsilon: float | None = None
    budget: float | None = None
    allow_differences: bool | None = None

    @staticmethod
    def of(keys: Mapping[str, Any] | None) -> "Privacy":
        """From a mapping that a user gave, which is checked."""
        known = [field.name for field in fields(Privacy)]
        if keys is None:
            return Privacy()
        if not isinstance(keys, Mapping) or not set(keys) <= set(known):
            raise InputError(f"privacy: give a mapping with some of the keys {', '.join(known)}.")
        for key, left_out in (("masked", False), ("allow_differences", None)):
            if (value := keys.get(key, left_out)) is not left_out and not isinstance(value, bool):
                raise InputError(f"privacy.{key}: {value!r} will not do. Use True or False.")
        numbers = {
            key: positive(keys[key], f"privacy.{key}")
            for key in ("epsilon", "budget")
            if keys.get(key) is not None
        }
        return Privacy(**{**keys, **numbers})

    def tightened(self, other: "Privacy") -> "Privacy":
        """The stricter of the two in every key."""

        def least(key: str) -> Any:
            given = [getattr(each, key) for each in (self, other)]
            return min((value for value in given if value is not None), default=None)

        masked = self.masked or other.masked
        both = Privacy(masked, least("epsilon"), least("budget"), least("allow_differences"))
        if both.budget is not None and both.epsilon is None:
            raise InputError("privacy.budget: it limits the sum of epsilons. Give epsilon too.")
        return both


def check_enough_sites(count: int) -> None:
    """Refuse masks among too few sites. `count` sites hold data and have a weight above 0."""
    if count < LEAST_MASKED_SITES:
        raise InputError(
            f"privacy.masked: masks need {LEAST_MASKED_SITES} sites with data and weight, "
            f"and there are {count}. With two, each can subtract its own share from the total and "
            "read the other's. Add a site, or use privacy.epsilon instead."
        )
