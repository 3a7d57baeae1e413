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
    """A barycenter, and how the run that found it went.

    `barycenter` holds the masses and `points` says where they lie. For tables the masses are
    often all equal, so look at `points` or `to_frame()`. docs/answers.md defines the summaries and
    draws on each kind of support. Each of them warns if the run did not converge.

    Attributes
    ----------
    barycenter : array
        The masses, in the support's shape. They sum to 1, for each key if there are keys.
    points : array of shape (n, d)
        The coordinates of the masses, in their flattened order.
    names : tuple of str
        The names of the coordinates.
    columns : tuple of str
        Those names if the data gave them, and otherwise empty.
    by, keys : tuple
        The names of the key columns, and the keys that have an answer, as tuples of texts.
    support : Support
        The support that was given, or the atoms that the run found.
    total : float or None
        The barycenter's mass in the inputs' units, where the run measured it.
    fit : Fit or None
        For several columns together, how well the sites coincide after their maps.
    findings : Findings
        It has `total` and `fit`, and also `far_sites`, the number of sites that lie far from the
        others, and `caveats`, the sentences that qualify the answer.
    converged : bool
        Whether the last measured error was within the tolerance.
    warnings : tuple of str
        What the job was warned of before it ran.
    rounds : int
        The number of rounds of messages.
    solve_seconds : float
        The time from the first round to the last.
    solver : str
        What found the answer. On a fixed support this is the `method`.
    method, gamma, tolerance, debias, route, reach, robust, masked
        The settings of the run. A free support has a `gamma` of 0.
    privacy : dict
        `masked`, `epsilon` and `noise_error`, and `epsilon_spent` if the sites keep ledgers.
    noise_error : float
        The estimated W₁ error that differential privacy adds, in the data's units.
    sampling_error : float
        The estimated L1 error that fixed pools of draws leave, or 0 if there are none.
    disagreement, consensus : float
        Those of the last check.
    history : tuple of Check
        Up to about 512 checks, spread over the run. The last is of the answer.
    agents : mapping from names to Outcome
        What each agent ended with.
    edges : tuple of pairs
        The graph's edges.
    absent : tuple of str
        The sites that the others went on without.
    epoch : int
        How often a running mesh had started afresh, counted from 0.
    origin : Origin
        Digests of the job, the question and the versions of the data that the answer is of.
    """

    _source: RunInputs | None = field(default=None, repr=False, compare=False)
    """The job and the data, after a call from Python. It is neither saved nor pickled."""

    @property
    def points(self) -> Array:
        """The coordinates (n, d) of the masses in `barycenter`, in their flattened order."""
        return reported_points(self.support)

    def to_frame(self) -> Any:
        """Give the barycenter as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            One row for each point, with its key, its coordinates and its `mass`. A barycenter of
            quantile tables has each point's `quantile` level in place of its mass.

        Examples
        --------
        >>> sites = [Samples([1, 3], names=["dose"]), Samples([5, 7], names=["dose"])]
        >>> barycenter(sites).to_frame()
           dose  mass
        0   3.0   0.5
        1   5.0   0.5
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
        """Pick one key's barycenter.

        Parameters
        ----------
        key : str or sequence of str
            The key, with one text for each name in `by`.

        Returns
        -------
        Result
            A result without keys.

        Examples
        --------
        >>> north = Keyed({"May": Samples([1, 3]), "June": Samples([5, 7])})
        >>> south = Keyed({"May": Samples([3, 5]), "June": Samples([9, 11])})
        >>> barycenter([north, south]).of("June").mean().round(3)
        array([8.])
        """
        part = super().of(key)
        source = self._source and self._source.of(self.keys[self.support.key_number(key)])
        return replace(part, _source=source)

    def mean(self) -> Array:
        """Compute the barycenter's mean.

        Returns
        -------
        array of shape (d,)
            The mean of each coordinate. On a circle it is the mean direction.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.mean().round(3)
        array([8.])
        """
        warn_if_unconverged(self)
        return self.support.mean_of(self.barycenter)

    def covariance(self) -> Array:
        """Compute the barycenter's covariance.

        Returns
        -------
        array of shape (d, d)
            The covariance. On a circle it is the mean squared arc from the mean direction.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.covariance().round(3)
        array([[2.667]])
        """
        warn_if_unconverged(self)
        return self.support.covariance_of(self.barycenter)

    def quantile(self, q: ArrayLike) -> Array:
        """Compute the quantiles of each coordinate.

        Parameters
        ----------
        q : float or array
            The levels, from 0 to 1.

        Returns
        -------
        array
            Its shape is (d,) for one level, and (k, d) for k levels.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.quantile(0.5).round(3)
        array([8.])
        """
        warn_if_unconverged(self)
        return summaries.quantile(self.support, self.barycenter, q)

    def interval(self, level: float = 0.95) -> Array:
        """Compute an interval with equal tails for each coordinate.

        Parameters
        ----------
        level : float, default 0.95
            The share of the mass that lies in the interval.

        Returns
        -------
        array of shape (2, d)
            The lower ends, and then the upper ends.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.interval(0.5).round(3)
        array([[7.],
               [9.]])
        """
        warn_if_unconverged(self)
        return summaries.interval(self.support, self.barycenter, level)

    def sample(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Draw independently from the barycenter.

        Parameters
        ----------
        count : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The seed of the draws. By default they differ each time.

        Returns
        -------
        array of shape (count, d)
            The draws.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.sample(100, seed=0).shape
        (100, 1)
        """
        warn_if_unconverged(self)
        return summaries.sample(self.support, self.barycenter, count, np.random.default_rng(seed))

    def plot(self, inputs: Any = True) -> Figure:
        """Draw the barycenter beside its inputs and their plain mixture.

        Parameters
        ----------
        inputs : bool, measures, str or path, default True
            The data to show. True shows that of the call that returned this result, but none under
            differential privacy. False shows none. You may also give measures as `barycenter`
            takes them, or the path of a job file or site file.

        Returns
        -------
        matplotlib.figure.Figure
            The picture.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.plot(inputs=False).savefig("barycenter.png")
        """
        from barymesh.reports import rendering

        return rendering.figure(self, chosen(self, self._source, inputs))

    def save(self, folder: str | os.PathLike[str], inputs: Any = True) -> None:
        """Write the folder that `barymesh simulate` writes, which docs/results.md describes.

        Parameters
        ----------
        folder : str or path
            The folder. An earlier result in it is replaced.
        inputs : bool, measures, str or path, default True
            The data to show in the picture and the report, as for `plot`.

        Raises
        ------
        InputError
            If saving would replace any file but those of an earlier result.

        Examples
        --------
        >>> result = barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])])
        >>> result.save("results")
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
    """Read a results folder.

    Parameters
    ----------
    folder : str or path
        What `barymesh run`, `simulate`, `result` or `ask`, an agent, or `Result.save` wrote.

    Returns
    -------
    Result
        The result, with the maps of those sites that the folder holds.

    Raises
    ------
    InputError
        If the folder holds no result, is damaged, or needs a newer barymesh.

    Examples
    --------
    >>> barycenter([Samples([1, 2, 3]), Samples([11, 14, 17])]).save("results")
    >>> load_result("results").mean().round(3)
    array([8.])
    """
    try:
        return Result(**vars(read_whole(Path(folder), restored)))
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{folder} has no summary.json. Name the --out folder of a run.") from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: the results are damaged. Run the job again.") from None
