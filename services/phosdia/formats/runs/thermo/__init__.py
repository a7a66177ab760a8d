"""Thermo .raw, by the best of three routes: Thermo's library, ThermoRawFileParser, or the built-in reader."""

THERMO_MARK = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
"""The first bytes of every .raw file."""
