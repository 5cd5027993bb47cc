"""What this process counts for Prometheus."""

from prometheus_client import CollectorRegistry, Counter, ProcessCollector

PROCESS = CollectorRegistry()
ProcessCollector(registry=PROCESS)
MESSAGES = Counter(
    "rillwatch_ingest_messages", "Stations' messages, by what became of them.", ["outcome"], registry=PROCESS
)
MESSAGE_BYTES = Counter("rillwatch_ingest_bytes", "The size of stations' messages.", registry=PROCESS)
