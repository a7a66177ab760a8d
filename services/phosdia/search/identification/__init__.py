"""Identification: which backbones elute where, with their error rates."""
