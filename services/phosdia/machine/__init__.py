"""Cores and memory: what this process may use, what a search needs, and how a shortage is recognised."""
