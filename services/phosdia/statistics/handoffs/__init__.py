"""Finished results in the formats of other tools: what `phosdia export` writes."""
