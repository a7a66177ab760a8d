"""The library's backbones that any run scored, with their error rates over the whole cohort."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from phosdia.chemistry.site_modification import SiteModification
from phosdia.formats.library import Library
from phosdia.formats.search_library import backbone_starts, read_pairs
from phosdia.search.cohort.scores import CohortScores


@dataclass(frozen=True)
class CohortBackbones:
    """In the cohort's tables, `backbone` is a position in `scores`, `first_rows` and `table` alike."""

    scores: CohortScores
    library: Library  # only the pairs that were scored
    first_rows: np.ndarray  # the row in `library` of each target backbone's first isomer
    table: pd.DataFrame  # those rows, with their `pair`, their `global_q` and whether that `is_accepted`

    @property
    def site_modification(self) -> SiteModification:
        return self.library.peptides.site_modification

    @classmethod
    def of(cls, results: Iterable[Path], library_path: Path, fdr: float) -> "CohortBackbones":
        scores = CohortScores.of(results)
        library, global_q = read_pairs(library_path, scores.pairs), scores.target_q()
        first_rows = backbone_starts(library)[: len(scores.pairs)]
        table = library.precursors.take(first_rows).assign(
            pair=scores.pairs, global_q=global_q, is_accepted=global_q <= fdr
        )
        return cls(scores, library, first_rows, table)
