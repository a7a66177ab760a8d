"""The cohort: searched runs are aligned, pooled and quantified together.

`combining` holds the order: `scores` and `backbones` (error rates over all runs), `proteins`, then `calls`, which
takes the runs through `alignment`, `site_calls` and `quantities`, and last `tables`. `first_pass` stops early.
`tunables` has the constants, and `schemas` the tables' columns.
"""
