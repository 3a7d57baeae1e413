"""Whether a fixed support's blur would spoil what a reader takes from a table's barycenter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.model.measures import Samples

_LEVELS = (np.arange(200) + 0.5) / 200
_READ = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
_NODES = np.linspace(-3, 3, 25)
_MOST_ROWS = 20_000
_MOST_SHIFT = 0.2
"""Of a quantile, in standard deviations as the quartiles give them."""
_MOST_LOSS = 0.05
"""Of a correlation."""

FREE = "For tables, support: {kind: free} has no blur."


class Sketch(NamedTuple):
    """Enough of one site's rows to foresee the barycenter's quantiles and correlations."""

    quantiles: Array
    covariance: Array
    rows: float
    """As many equal rows would be as noisy. Whole weights count as repeated rows."""

    @staticmethod
    def of(samples: Samples) -> "Sketch":
        """From some of the rows, if there are many."""
        held = np.flatnonzero(samples.masses)
        held = held[:: len(held) // _MOST_ROWS + 1]
        points = samples.points[held]
        masses = samples.masses[held] / samples.masses[held].sum()
        quantiles = np.quantile(points, _LEVELS, axis=0, weights=masses, method="inverted_cdf")
        are_counts = (samples.given_weights == np.rint(samples.given_weights)).all()
        rows = samples.given_weights.sum() if are_counts else 1 / (samples.masses @ samples.masses)
        with np.errstate(over="ignore", invalid="ignore"):
            centred = points - masses @ points
            return Sketch(quantiles, (centred.T * masses) @ centred, float(rows))


def of_blur(
    sketches: Sequence[Sketch], weights: Array, widths: Array, names: Sequence[str], slack: float
) -> Iterator[str]:
    """`widths` are the blur's standard deviations. Limits are multiplied by `slack`."""
    quantiles = np.average([each.quantiles for each in sketches], axis=0, weights=weights)
    covariance = np.average([each.covariance for each in sketches], axis=0, weights=weights)
    if not np.isfinite(covariance).all():
        return
    # Nobody minds a shift within about two standard errors.
    noise = np.sqrt(weights**2 @ [1 / each.rows for each in sketches]) / weights.sum()
    most_shift = max(slack * _MOST_SHIFT, 6 * noise)
    most_loss = max(slack * _MOST_LOSS, 2 * noise)
    shifts = [
        _shift(column, width, noise) for column, width in zip(quantiles.T, widths, strict=True)
    ]
    harmed = [k for k, (size, _) in enumerate(shifts) if size > most_shift]
    faults = []
    if harmed:
        worst = max(harmed, key=lambda k: shifts[k][0])
        faults.append("moves " + shifts[worst][1].format(f'"{names[worst]:.60}"'))
        if others := [f'"{names[k]:.60}"' for k in harmed if k != worst]:
            more = f" and {len(others) - 5} more" if len(others) > 5 else ""
            faults[0] += f" (and shifts {', '.join(others[:5])}{more} too)"
    spreads = np.sqrt(covariance.diagonal())
    blurred = np.hypot(spreads, widths)
    true = covariance / np.maximum(np.outer(spreads, spreads), 1e-300)
    seen = covariance / np.maximum(np.outer(blurred, blurred), 1e-300)
    losses = np.triu(np.abs(true - seen), 1)
    a, b = divmod(int(losses.argmax()), len(losses))
    if losses[a, b] > most_loss:
        faults.append(
            f'takes the correlation of "{names[a]:.60}" and "{names[b]:.60}" from about '
            f"{true[a, b]:.2f} to {seen[a, b]:.2f}"
        )
    if faults:
        yield f"the support's blur {', and '.join(faults)}. {FREE}"


def _shift(quantiles: Array, width: float, noise: float) -> tuple[float, str]:
    """The largest shift of a quantile that people read, and its words with {} for the column."""
    true = np.interp(_READ, _LEVELS, quantiles)
    spread = (true[3] - true[1]) / 1.35 or quantiles.std()
    if quantiles[0] == quantiles[-1]:
        return 0.0, ""
    places = (quantiles[:, None] + width * _NODES).ravel()
    masses = np.tile(np.exp(-(_NODES**2) / 2), len(quantiles))
    seen = np.quantile(places, _READ, weights=masses, method="inverted_cdf")
    # Where the data jumps, so does its quantile, however slight the blur.
    shifts = np.clip(seen - true, -2.5 * width, 2.5 * width)
    # Tails that hold under one row tell a reader nothing.
    shifts[np.minimum(_READ, 1 - _READ) < noise**2] = 0
    k = int(np.abs(shifts).argmax())
    words = f"the {100 * _READ[k]:g}% quantile of {{}} from about {true[k]:.3g}"
    return float(abs(shifts[k]) / spread), f"{words} to {true[k] + shifts[k]:.3g}"
