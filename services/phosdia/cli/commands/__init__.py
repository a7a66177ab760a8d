"""A module for each command: `add_flags` declares its flags, and `execute` carries it out."""
