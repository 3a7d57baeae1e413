"""Asking a federation from Python, and serving it DataFrames."""

import asyncio
import os
import threading
from collections.abc import Coroutine, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from barymesh import notices
from barymesh.errors import InputError
from barymesh.job.spec import blame
from barymesh.model.settings import positive
from barymesh.result import Result
from barymesh.results.result import RunResult
from barymesh.solvers.families import caveats
from barymesh_federation.analyst.asking import Asking
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.errors import HubAwayError, StillOpenError
from barymesh_federation.member import Member
from barymesh_federation.node.config import check_dataset_name
from barymesh_proto.errors import SetupError

T = TypeVar("T")
PathLike = str | os.PathLike[str]


def ask(
    folder: PathLike,
    dataset: str | None = None,
    columns: Sequence[str] | str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    by: Sequence[str] | str = (),
    epsilon: float | None = None,
    job: PathLike | None = None,
    wait: float | None = None,
) -> Result:
    """Ask the sites of a federation for a barycenter, as `barymesh ask` does.

    If the call is interrupted or its time runs out, the question stays open, and the same call
    takes it up again.

    Parameters
    ----------
    folder : path
        The analyst's folder, which `barymesh join` made.
    dataset : str, optional
        A dataset that the sites list. Give this and `columns`, or else `job`.
    columns : str or sequence of str, optional
        The columns whose barycenter is wanted.
    where : mapping, optional
        Only the rows that have these texts in these columns are used.
    by : str or sequence of str, optional
        The columns that make up a key. Each key gets a barycenter of its own.
    epsilon : float, optional
        Asks for differential privacy with this ε. A site's policy may make it smaller.
    job : path, optional
        A job file for any other question, with `dataset: NAME` in place of each path.
    wait : float, optional
        After so many seconds the question goes on without the sites that have not answered, if
        enough have approved. By default there is no limit.

    Returns
    -------
    Result
        The barycenter. `absent` names the sites that took no part. The sites keep their maps.

    Raises
    ------
    InputError
        If the question is malformed, or ends without an answer.
    TimeoutError
        If `wait` runs out while the question is still open.
    ConnectionError
        If the hub cannot be reached at first.

    Examples
    --------
    >>> result = ask("ana", "yields", ["yield"], where={"year": 1932})  # doctest: +SKIP
    >>> result.mean()  # doctest: +SKIP
    """
    seconds = None if wait is None else positive(wait, "wait")

    def draft() -> Draft:
        if job is not None and not (dataset or columns or where or by or epsilon):
            return Draft.of_file(Path(job))
        if job is not None or not dataset or columns is None:
            raise InputError("say what to ask: either `dataset` and `columns`, or only `job`.")
        texts = {column: str(value) for column, value in (where or {}).items()}
        most = None if epsilon is None else positive(epsilon, "epsilon")
        return Draft.of_columns(dataset, _names(columns), texts, _names(by), most)

    notes: list[str] = []

    async def asked() -> RunResult:
        with notices.collected() as found:
            try:
                asking = Asking(Member.analyst(Path(folder)), draft(), lambda news: None)
                result = await asking.answer(seconds)
            finally:
                notes.extend(found)
        asking.settle()
        return result

    try:
        result = _run(asked())
        if result.absent:
            notes.append(f"the barycenter leaves out these sites: {', '.join(result.absent)}.")
        notes += caveats(result)
    finally:
        notices.show(notes)
    return Result(**vars(result))


def serve(
    folder: PathLike, datasets: Mapping[str, Any], *, stop: threading.Event | None = None
) -> None:
    """Run a site's node, as `barymesh node` does, with DataFrames among its datasets.

    The policy and any other datasets come from the folder's node.yaml. The node logs to the
    `barymesh` logger. The call returns when it is interrupted, or when `stop` is set.

    Parameters
    ----------
    folder : path
        The site's folder, which `barymesh join` made.
    datasets : mapping from str to pandas.DataFrame
        Every column of each may be asked for, filtered on or grouped by, so pass only those that
        are on offer. The index is not used. Each question takes the rows as they are by then.
    stop : threading.Event, optional
        Ends the call, for a node that runs in a thread.

    Raises
    ------
    InputError
        If the folder or its node.yaml cannot be used, or the site has been revoked.

    Examples
    --------
    >>> serve("morris", {"yields": table[["yield", "year"]]})  # doctest: +SKIP
    """
    from barymesh_federation.node.process import NodeOptions, run_node

    if not isinstance(datasets, Mapping):
        raise InputError("datasets: give a mapping from names to DataFrames.")
    for name, frame in datasets.items():
        with blame(f"datasets[{name!r:.60}]"):
            check_dataset_name(name)
            if not hasattr(frame, "itertuples") or not len(frame.columns):
                raise InputError("give a pandas DataFrame with some columns.")

    async def served() -> None:
        ending = asyncio.Event()
        node = asyncio.create_task(run_node(Path(folder), NodeOptions(frames=datasets), ending))
        try:
            while not node.done() and not (stop and stop.is_set()):
                await asyncio.wait([node], timeout=0.1)
        finally:
            ending.set()
            await node

    _run(served())


def _names(given: Sequence[str] | str) -> list[str]:
    return [given] if isinstance(given, str) else [str(name) for name in given]


def _run(work: Coroutine[Any, Any, T]) -> T:
    with _STARTING:
        future = asyncio.run_coroutine_threadsafe(work, _loop())
    try:
        return future.result()
    except StillOpenError as error:
        raise TimeoutError(str(error)) from None
    except HubAwayError as error:
        raise ConnectionError(str(error)) from None
    except SetupError as error:
        raise InputError(str(error)) from None
    finally:
        future.cancel()


_STARTING = threading.Lock()


@cache
def _loop() -> asyncio.AbstractEventLoop:
    """A notebook's own event loop is busy, and gRPC wants all of a process's calls on one."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="barymesh federation", daemon=True).start()
    return loop
