"""The Coordinator service, which alone knows the order of a job's steps."""
