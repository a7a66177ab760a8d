"""The Statistics service: which sites changed, and the report."""
