"""A listening server's Prometheus metrics. docs/operations.md lists them."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.01, 0.1, 1, 10, 60, 600, 3600)

CALLS = Counter("phosdia_calls", "Calls answered", ["method", "status"])
CALL_SECONDS = Histogram("phosdia_call_seconds", "Time to answer a call", ["method"], buckets=_SECONDS)
OPERATIONS = Gauge("phosdia_operations_running", "Operations at work on this server")
JOBS = Gauge("phosdia_jobs_running", "Jobs that have not ended")
JOBS_ENDED = Counter("phosdia_jobs_ended", "Jobs that have ended", ["state"])
STEPS = Gauge("phosdia_steps", "Steps of jobs that are queued or running", ["queue", "state"])
STEP_SECONDS = Histogram(
    "phosdia_step_seconds", "Time that a step took", ["rpc", "outcome"], buckets=_SECONDS
)
