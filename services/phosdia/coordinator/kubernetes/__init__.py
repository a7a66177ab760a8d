"""Steps that run as Kubernetes Jobs."""
