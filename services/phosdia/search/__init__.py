"""The Search service: one run against a library, and then the cohort as a whole."""
