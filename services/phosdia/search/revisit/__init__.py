"""Go back to a run once the cohort's precursors are known, and look at each of them where it should elute.

That gives the areas behind the quantities, the faint peaks that the other runs vouch for, and the stored traces.
"""
