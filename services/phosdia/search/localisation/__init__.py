"""Localisation: which isomers an identified peak holds."""
