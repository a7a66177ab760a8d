"""Extraction: a run's index, and the traces of ions in it. No other stage walks the index."""
