"""A server's jobs and queued steps, which outlast its process."""
