"""The streams' Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

from dehum.server.metrics import Metrics

_CHUNK_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.25, 1)


class StreamMetrics:
    """None is labelled by stream: its id is a secret, and its channel names are patient data."""

    def __init__(self, shared: Metrics) -> None:
        registry = shared.registry
        self.open = shared.streams
        self.values = shared.samples.labels("stream")
        self.sockets = Gauge("dehum_stream_sockets", "Open WebSockets.", registry=registry)
        self.viewers = Gauge("dehum_stream_viewers", "Open event feeds.", registry=registry)
        self.repeats = Counter(
            "dehum_stream_repeats", "Repeated chunks, answered from history.", registry=registry
        )
        self.seconds = Histogram(
            "dehum_stream_chunk_seconds",
            "Time to filter and store a chunk.",
            buckets=_CHUNK_BUCKETS_S,
            registry=registry,
        )
