"""Screen a search space that is too large to predict, so that only the pairs with a chance in a run are predicted."""
