"""Localisation: which isomers an identified peak holds. docs/methods/localisation.md has the method.

In its order: `lattice` lists the ions, and `ion_odds` weighs each, knowing the `foreign_ions` of other peptides.
`site_evidence` sums them by isomer and adds the `site_priors`, and `isomer_pairs` tries two isomers in one peak.
`isomer_probabilities` makes the calls, and `decoy_sites` estimates how many are wrong. `run_calls` takes a run's
peaks through all that, and `tunables` has the constants.
"""
