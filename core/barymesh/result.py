"""The result that Python users get: a run's data, with summaries, pictures and saving."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from barymesh import notices
from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.supports.grid import reported_points
from barymesh.reports.inputs import RunInputs, chosen
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh.results.listing import read_whole
from barymesh.results.result import RunResult
from barymesh.solvers.families import caveats, restored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result(RunResult):
    """A barycenter, and how the run that found it went. docs/python.md lists its members.

    `barycenter` holds the masses and `points` says where they lie. For tables the masses are
    often all equal, so look at `points` or `to_frame()`.
    """

    _source: RunInputs | None = field(default=None, repr=False, compare=False)
    """The job and the data, after a call from Python. It is neither saved nor pickled."""

    @property
    def points(self) -> Array:
        """The coordinates (n, d) of the masses in `barycenter`, in their flattened order."""
        return reported_points(self.support)

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row for each point: its key, coordinates and `mass`.

        A barycenter of quantile tables has each point's `quantile` level in place of its mass.
        """
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise InputError("to_frame needs pandas. Install it, or use result.points.") from None
        keys = [key for key, support, _ in each_key(self) for _ in range(support.size)]
        if (levels := self.support.levels) is None:
            last = pandas.Series(self.barycenter.ravel(), name="mass")
        else:
            last = pandas.Series(np.resize(levels, self.support.size), name="quantile")
        parts = [
            pandas.DataFrame(keys, columns=list(self.by)),
            pandas.DataFrame(self.points, columns=list(self.names)),
            last,
        ]
        return pandas.concat(parts, axis=1)

    def of(self, key: str | Sequence[str]) -> Self:
        """One key's barycenter, as a result without keys."""
        part = super().of(key)
        source = self._source and self._source.of(self.keys[self.support.key_number(key)])
        return replace(part, _source=source)

    def mean(self) -> Array:
        """The barycenter's mean (d,). On a circle, its mean direction."""
        warn_if_unconverged(self)
        return self.support.mean_of(self.barycenter)

    def covariance(self) -> Array:
        """The barycenter's covariance (d, d). On a circle, of the arc from the mean direction."""
        warn_if_unconverged(self)
        return self.support.covariance_of(self.barycenter)

    def quantile(self, q: ArrayLike) -> Array:
        """Each coordinate's quantiles at the levels q, from 0 to 1: (*q.shape, d)."""
        warn_if_unconverged(self)
        return summaries.quantile(self.support, self.barycenter, q)

    def interval(self, level: float = 0.95) -> Array:
        """The lower and upper ends (2, d) of each coordinate's interval with equal tails."""
        warn_if_unconverged(self)
        return summaries.interval(self.support, self.barycenter, level)

    def sample(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Independent draws (count, d) from the barycenter."""
        warn_if_unconverged(self)
        return summaries.sample(self.support, self.barycenter, count, np.random.default_rng(seed))

    def plot(self, inputs: Any = True) -> Figure:
        """A matplotlib Figure of the barycenter, with its inputs and their plain mixture.

        By default the inputs are those of the call that returned this result, and none under
        differential privacy. `inputs` may also be False, measures as `barycenter` takes them, or
        the path of a job file or site file.
        """
        from barymesh.reports import rendering

        return rendering.figure(self, chosen(self, self._source, inputs))

    def save(self, folder: str | os.PathLike[str], inputs: Any = True) -> None:
        """Write the folder that `barymesh simulate` writes. `inputs` is as for `plot`.

        Raises `InputError` rather than replace any file but an earlier result's.
        """
        from barymesh.reports.folder import save

        if not isinstance(folder, str | os.PathLike):
            raise InputError("folder: give the path of a folder for the result.")
        save(self, Path(folder), chosen(self, self._source, inputs))

    def _repr_html_(self) -> str:
        from barymesh.reports import rendering

        return rendering.notebook_html(self, chosen(self, self._source, True))


def warn_if_unconverged(result: RunResult) -> None:
    """Remind whoever uses an answer that its run did not converge."""
    if not result.converged:
        notices.warn(caveats(result)[0])


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read what `barymesh run`, `simulate`, `result` or an agent wrote."""
    try:
        return Result(**vars(read_whole(Path(folder), restored)))
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{folder} has no summary.json. Name the --out folder of a run.") from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: the results are damaged. Run the job again.") from None
