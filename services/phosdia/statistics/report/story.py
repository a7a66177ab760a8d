"""All that a report tells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.quantification.rollup import Quantities
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.findings import Findings
from phosdia.statistics.report.composition import Composition
from phosdia.statistics.report.evidence import Evidence
from phosdia.statistics.report.quality import Quality
from phosdia_client.v1.statistics_pb2 import AnalyseCohortRequest

# The page and figures/ show so many comparisons. The tables hold all.
MOST_COMPARISONS = 50


@dataclass(frozen=True)
class Story:
    """`request` has the resolved settings, and `files` the names of the user's, by their part.

    `probabilities` has the shape of the `sites`' values, and is None if the input states none. `evidence` is by the
    site's row. `treatment` says how the quantities were read and normalised, as the end of a sentence.
    """

    request: AnalyseCohortRequest
    files: dict[str, list[str]]
    sites: Quantities
    probabilities: np.ndarray | None
    site_flrs: np.ndarray | None  # each row's `Site.FLR`, which only a job has
    experiment: Experiment
    quality: Quality
    composition: Composition
    findings: Findings
    evidence: dict[int, Evidence]
    is_of_job: bool
    was_revisited: bool  # the job read its runs again, to quantify and trace the cohort's precursors
    has_precursors: bool
    treatment: str
    notes: list[str]
    modification: SiteModification = PHOSPHORYLATION

    @property
    def unit(self) -> str:
        """What a row is: a site or a protein."""
        return self.findings.unit

    @cached_property
    def conditions(self) -> list[str]:
        """Of each column of the `sites`; empty without a design."""
        return self.experiment.design.set_index("run").condition.reindex(self.sites.runs).fillna("").tolist()


def rows_by_interest(sites: Quantities, findings: Findings) -> np.ndarray:
    """The most significant of each comparison in turn, and then those that were not tested, by their intensity."""
    rank = np.full(len(sites.features), np.inf)
    for comparison in findings.comparisons:
        rows = comparison.tests.index.to_numpy()
        rank[rows] = np.minimum(rank[rows], np.arange(len(rows)))
    return np.lexsort([-np.fmax.reduce(sites.values, axis=1, initial=0), rank])
