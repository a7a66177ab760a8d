"""The cohort: searched runs are aligned, pooled and quantified together."""
