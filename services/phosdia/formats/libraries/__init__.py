"""Spectral libraries as other tools write and read them. `reader` and `writer` choose the format."""
