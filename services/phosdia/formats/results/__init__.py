"""Search engines' results, read as libraries."""
