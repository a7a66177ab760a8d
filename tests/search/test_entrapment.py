import numpy as np
import pandas as pd
import pytest

from phosdia.search.cohort.entrapment import entrapment_figures


def test_the_three_estimates_of_wen_et_al():
    """990 targets and 10 entrapments: 4 without their partner, and 1 that outscores it."""
    targets = pd.DataFrame({"name": np.arange(2, 1002), "partner": 0, "score": 5.0})
    entrapments = pd.DataFrame(
        {"name": 0, "partner": [2, 3, 4, 5, 6, 7, 998, 999, 1000, 1001], "score": [9.0] + [1.0] * 9}
    )
    figures = entrapment_figures(pd.concat([targets, entrapments]), np.repeat([1, 0, 1], [990, 10, 10]), 1.0)
    assert [figures[f"{name}_bound"] for name in ("lower", "upper", "paired")] == pytest.approx(
        [0.01, 0.02, 0.016]
    )
