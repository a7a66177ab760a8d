"""The `phosdia` command. Only what the chosen command needs is imported."""
