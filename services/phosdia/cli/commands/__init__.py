"""A module for each command: `add_parser` declares its flags, and `execute` carries it out."""
