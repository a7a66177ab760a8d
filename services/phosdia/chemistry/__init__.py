"""Peptidoforms, masses, fragments, digestion and isomers. Nothing here does I/O."""
