"""File formats, to and from our own tables."""
