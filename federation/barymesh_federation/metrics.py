"""Serving Prometheus metrics for a hub or a node."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from barymesh_proto.network import channels

_SCRAPE_SECONDS = 10.0


def family(name: str, meaning: str, values: Mapping[str, float] | float, label: str = "") -> Metric:
    """One number, or one for each value of a label. A name in `_total` is a counter."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(values, Mapping):
        return kind(name, meaning, value=values)
    metric = kind(name, meaning, labels=[label])
    for text, value in values.items():
        metric.add_metric([text], value)
    return metric


class _OnLoop(Collector):
    """Scrapes come in threads, and the state that they read belongs to the event loop."""

    def __init__(self, samples: Callable[[], Iterable[Metric]]) -> None:
        self._samples = samples
        self._loop = asyncio.get_running_loop()

    def collect(self) -> list[Metric]:
        async def gathered() -> list[Metric]:
            return list(self._samples())

        return asyncio.run_coroutine_threadsafe(gathered(), self._loop).result(_SCRAPE_SECONDS)


@contextmanager
def serving(address: str, samples: Callable[[], Iterable[Metric]]) -> Iterator[None]:
    host, port = channels.split_address(address)
    registry = CollectorRegistry()
    registry.register(_OnLoop(samples))
    try:
        server, _ = start_http_server(port, host.strip("[]"), registry)
    except OSError:
        raise channels.cannot_listen(address) from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
