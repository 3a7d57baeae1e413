"""What a run finds beside the barycenter. Every agent of the run holds the same."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

ALIKE = 2.0
"""Sites with a smaller misfit count as coinciding."""


@dataclass(frozen=True)
class Fit:
    """How well the sites coincide after their maps, in several columns."""

    maps: str
    """The family of maps that was chosen: columns, affine or entropic."""
    misfit: float
    """The differences that are left between sites, over what sampling alone would give."""


@dataclass(frozen=True)
class Findings:
    """Each is None, or empty, where the run did not measure it."""

    total: float | None = None
    """The barycenter's mass in the inputs' units."""
    fit: Fit | None = None
    far_sites: int | None = None
    """How many sites lie far from the others. Only such a site is told that it does."""
    caveats: tuple[str, ...] = ()
    """What qualifies the answer, in sentences that name no site."""

    def to_summary(self) -> dict[str, Any]:
        """Its keys in summary.json. `total` is always among them."""
        measured = {key: value for key, value in asdict(self).items() if value not in (None, ())}
        return {"total": self.total} | measured

    @staticmethod
    def from_summary(summary: Mapping[str, Any]) -> "Findings":
        """The inverse of `to_summary`. Results of earlier releases have none of the keys."""
        fit = summary.get("fit")
        return Findings(
            total=summary.get("total"),
            fit=Fit(**fit) if fit else None,
            far_sites=summary.get("far_sites"),
            caveats=tuple(summary.get("caveats", ())),
        )
