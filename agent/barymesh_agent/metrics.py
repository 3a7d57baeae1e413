"""The agent's /metrics. Values are read when Prometheus asks, so rounds pay nothing for them."""

import itertools
import logging
import socket
import sys
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from barymesh.results.findings import Findings
from barymesh.results.history import Check
from barymesh_agent.audit import Audit
from barymesh_agent.progress import ROUND_BUCKETS, Progress
from barymesh_proto.v1.agent_pb2 import Status

_MOST_SHOWN = 64
_PLAIN_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def spread(checks: Sequence[Check], *, finished: bool) -> list[Check]:
    """A few checks from all over the run.

    Each becomes a series, so the choice must hold still from one scrape to the next: the stride
    only ever doubles, as the history's own does, and the latest check waits until it is the last.
    """
    stride = 1 << (max(len(checks) - 2, 0) // _MOST_SHOWN).bit_length()
    return [*checks[:-1:stride], *(checks[-1:] if finished else ())]


class _AgentCollector(Collector):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def collect(self) -> Iterator[Metric]:
        progress = self._progress
        status = progress.status()
        timings = progress.process_timings
        sent, received = progress.process_bytes
        gauges: list[tuple[str, str, float]] = [
            ("round", "Rounds completed.", status.round),
            ("max_rounds", "The round at which the job stops anyway.", status.max_rounds),
            ("tolerance", "The disagreement at which the job stops.", status.tolerance),
            ("finished", "1 once the agent has its result.", self._progress.result is not None),
            (
                "converged",
                "1 once the job has ended within tolerance.",
                status.phase == "converged",
            ),
            ("neighbours", "Neighbours in the graph.", len(status.links)),
            ("neighbours_connected", "Live links.", sum(link.connected for link in status.links)),
            ("waiting_seconds", "Time spent waiting in this exchange.", status.waiting_seconds),
            ("epoch", "Fresh starts of the mesh, from 0.", status.epoch),
            ("watching", "1 if the agent follows changes with --watch.", progress.is_watching),
            ("failed", "1 while the agent cannot take part.", status.phase == "failed"),
            ("blocked", "1 while this epoch may not answer.", status.phase == "blocked"),
            ("files_refused", "1 while the site's files are bad.", bool(progress.source.problem)),
        ]
        if status.sites_present:
            gauges += [
                ("sites_present", "Sites with data in this epoch.", status.sites_present),
                ("sites_absent", "Sites that this epoch goes on without.", len(status.absent)),
            ]
        if (when := progress.answered_at) is not None:
            gauges.append(("answer_timestamp_seconds", "When the last answer was written.", when))
        if progress.keyring:
            meaning = "When the agent's certificate expires."
            expiry = progress.keyring.keys.expires
            gauges.append(("certificate_expiry_timestamp_seconds", meaning, expiry))
        for check in self._progress.checks[-1:]:
            gauges += [
                ("disagreement", "The error that must come within the tolerance.", check.error),
                ("consensus_distance", "The network's distance to consensus.", check.consensus),
                ("dual_value", "The network's dual objective.", check.dual_value),
            ]
        counters: list[tuple[str, str, float]] = [
            ("compute_seconds", "Time spent computing rounds.", timings.compute),
            ("wait_seconds", "Time spent waiting for neighbours.", timings.wait),
            ("checkpoint_seconds", "Time spent writing checkpoints.", timings.checkpoint),
            ("sent_bytes", "Bytes of frames sent to neighbours.", sent),
            ("received_bytes", "Bytes of frames received.", received),
            ("restarts", "Starts after the first, on this state folder.", status.restarts),
        ]
        for kind, rows in ((GaugeMetricFamily, gauges), (CounterMetricFamily, counters)):
            for name, meaning, value in rows:
                family = kind(f"barymesh_{name}", meaning, labels=["agent"])
                family.add_metric([status.name], value)
                yield family
        durations = HistogramMetricFamily(
            "barymesh_round_duration_seconds", "Waiting and computing, by round.", labels=["agent"]
        )
        bounds = [*(str(float(bound)) for bound in ROUND_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, itertools.accumulate(timings.rounds), strict=True))
        durations.add_metric([status.name], buckets, timings.compute + timings.wait)
        yield durations
        yield self._waiting_for(status)
        yield self._history(status)
        if result := progress.result:
            yield from _findings(status.name, result.findings)

    def _waiting_for(self, status: Status) -> Metric:
        family = GaugeMetricFamily(
            "barymesh_waiting_for",
            "1 while the agent waits for this neighbour's message.",
            labels=["agent", "neighbour"],
        )
        waits = status.waiting_seconds > 0
        for link in status.links:
            family.add_metric([status.name, link.name], waits and link.waited_for)
        return family

    def _history(self, status: Status) -> Metric:
        family = GaugeMetricFamily(
            "barymesh_history_disagreement",
            "The disagreement at up to 65 rounds, spread over the run so far.",
            labels=["agent", "round"],
        )
        finished = self._progress.result is not None
        for check in spread(self._progress.checks, finished=finished):
            family.add_metric([status.name, str(check.round)], check.error)
        return family


def _findings(agent: str, findings: Findings) -> Iterator[Metric]:
    meaning = "How many warnings qualify the present answer."
    caveats = GaugeMetricFamily("barymesh_caveats", meaning, labels=["agent"])
    caveats.add_metric([agent], len(findings.caveats))
    yield caveats
    if fit := findings.fit:
        meaning = "How much the sites differ after their maps, over what sampling alone would give."
        misfit = GaugeMetricFamily("barymesh_misfit", meaning, labels=["agent", "maps"])
        misfit.add_metric([agent, fit.maps], fit.misfit)
        yield misfit


def serve(listener: socket.socket, progress: Progress, audit: Audit) -> None:
    """Answer scrapes for as long as the process lives."""
    registry = CollectorRegistry()
    registry.register(_AgentCollector(progress))
    if not progress.source.is_private:
        # Memory and processor time follow the size of the site's data.
        ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            page = generate_latest(registry)
            audit.note("scraper", "metrics", page)
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", _PLAIN_TEXT)
            self.send_header("Content-Length", str(len(page)))
            self.end_headers()
            self.wfile.write(page)

        def log_message(self, *_: object) -> None:
            """Scrapes are not logged."""

    server = _QuietServer(listener.getsockname()[:2], Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listener
    server.serve_forever()


class _QuietServer(ThreadingHTTPServer):
    def handle_error(self, request: object, client_address: object) -> None:
        """Log any error except that the scraper hung up."""
        if not isinstance(sys.exception(), OSError):
            logging.getLogger("barymesh.agent").exception("a scrape failed")
