"""`barymesh run --watch`: follow the job file, and write each epoch's result."""

import argparse
import time
from typing import NoReturn

from barymesh.errors import InputError
from barymesh_cli import console, solving
from barymesh_cli.cluster import LocalCluster
from barymesh_proto.stamps import Stamp, stamp_of

_POLL_SECONDS = 0.1
_SETTLE_SECONDS = 1.0


def watch(cluster: LocalCluster, arguments: argparse.Namespace, said: list[str]) -> NoReturn:
    """Go on until interrupted. The agents follow their own data. `said` has been warned of."""
    followed = seen = _stamp(cluster)
    seen_at = time.monotonic()
    while True:
        time.sleep(_POLL_SECONDS)
        if (stamp := _stamp(cluster)) != seen:
            seen = stamp
            seen_at = time.monotonic()
        if seen != followed and time.monotonic() - seen_at > _SETTLE_SECONDS:
            followed = seen
            _follow_job(cluster, arguments)
        for name, agent in cluster.agents.items():
            for complaint in agent.new_complaints():
                if complaint not in said:
                    console.warn(f"{name}: {complaint}")
        if result := cluster.poll():
            if not arguments.quiet:
                print(f"Epoch {result.epoch}:", end=" ")
            try:
                solving.finish(result, arguments.out, quiet=arguments.quiet, job=cluster.job)
            except InputError as error:
                console.warn(f"{error} The last result stands.")
            print(end="", flush=True)


def _stamp(cluster: LocalCluster) -> tuple[Stamp, object]:
    """Of the job file, and of which files its folders and patterns name."""
    job = cluster.job
    try:
        named: object = [job.files(k) for k in range(len(job.names))]
    except InputError as error:
        named = str(error)
    return stamp_of([job.path]), named


def _follow_job(cluster: LocalCluster, arguments: argparse.Namespace) -> None:
    try:
        job = solving.job_from(arguments)
        for k, name in enumerate(job.names):
            if name not in cluster.agents:
                job.member(k)
        cluster.follow(job)
    except InputError as error:
        console.warn(f"{error} The last good job stands; save the job file again to retry.")
