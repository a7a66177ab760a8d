"""Localisation: which isomers an identified peak holds. docs/methods/localisation.md has the method.

In its order: `lattice` lists the ions, `ion_odds` weighs each, `site_evidence` sums them by isomer,
`isomer_probabilities` makes the calls, and `decoy_sites` estimates how many are wrong. `run_calls` takes a run's
peaks through all that, and `tunables` has the constants.
"""
