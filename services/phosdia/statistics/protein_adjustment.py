"""Sites' changes less those of their proteins, in the F tests and in the quantities that are clustered.

For the tested coefficients of a site and of its protein, with the estimates s and p and the precisions A and B:

    precision of (s - p) = A (A + B)^+ B,    F = (s - p)' precision (s - p) / its rank

The variances add, so for one coefficient this is the square of MSstatsPTM's t (Kohler et al. 2023). Where site or
protein lacks a condition, the precision covers just the differences that both can tell. The denominator's degrees of
freedom are Satterthwaite's, from the site's mean share of the variance.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from phosdia.quantification.rollup import Quantities
from phosdia.statistics.comparisons import Estimates, Rules, estimate, f_tests
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.linear_model import joint_estimates, pseudo_inverse, row_chunks

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OwnProteins:
    """`logs`, by sample of their own `experiment`, and `estimates` have each site's protein, row for row."""

    logs: np.ndarray
    estimates: Estimates
    experiment: Experiment

    @classmethod
    def of(
        cls, sites: pd.DataFrame, proteins: Quantities, experiment: Experiment, rules: Rules
    ) -> "OwnProteins":
        """A site's protein is found by accession, or else by gene."""
        row = pd.Series(np.nan, sites.index)
        for own, theirs in (("Protein", "Protein.Group"), ("Gene", "Genes"), ("Gene", "Protein.Group")):
            names = proteins.features[theirs].str.split(";").explode().drop_duplicates()
            row_of_name = pd.Series(names.index, names.to_numpy()).drop("", errors="ignore")
            row = row.fillna(sites[own].map(row_of_name).astype(float))
        if row.isna().any():
            log.warning(
                "%d of %d sites have no protein quantity, and were not adjusted.", row.isna().sum(), len(row)
            )
        # One more row, without values, stands for the unknown proteins.
        values = np.vstack([proteins.values, np.full(len(proteins.runs), np.nan)])
        fitted, rows = estimate(values, experiment, rules), row.fillna(-1).to_numpy(int)
        by_site = replace(
            fitted,
            change=fitted.change[rows],
            variance=fitted.variance[rows],
            residual_variance=fitted.residual_variance[rows],
            degrees=fitted.degrees[rows],
        )
        return cls(experiment.sample_logs(values)[rows], by_site, experiment)

    def adjusted(
        self, logs: np.ndarray, estimates: Estimates, experiment: Experiment, rules: Rules
    ) -> tuple[np.ndarray, Estimates]:
        """The sites' `logs` less their proteins' fitted changes, and their `estimates` with adjusted F tests."""
        overall, fitted = self._f_tests(
            experiment.layout.is_tested, estimates.overall, logs, estimates, experiment, rules
        )
        terms = {
            name: self._f_tests(columns, estimates.terms[name], logs, estimates, experiment, rules)[0]
            for name, columns in experiment.joint_terms.items()
        }
        return logs - fitted, replace(estimates, overall=overall, terms=terms)

    def _f_tests(
        self,
        is_tested: np.ndarray,
        unadjusted: pd.DataFrame,
        logs: np.ndarray,
        sites: Estimates,
        experiment: Experiment,
        rules: Rules,
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """And the proteins' fitted changes in the sites' samples. A site whose protein tells nothing keeps its test."""
        columns, proteins = np.flatnonzero(is_tested), self.estimates
        names = self.experiment.column_names
        theirs = np.array([names.index(experiment.column_names[own]) for own in columns])
        design = experiment.layout.design[:, columns] - experiment.layout.design[:, columns].mean(axis=0)
        scales = np.linalg.norm(design, axis=0)
        scales[scales == 0] = 1
        unadjusted = unadjusted.reindex(range(len(logs)))
        f, tested = (
            unadjusted.F.to_numpy(copy=True),
            unadjusted["Tested.Degrees"].fillna(0).to_numpy(int, copy=True),
        )
        degrees, fitted, is_adjusted = sites.degrees.copy(), np.zeros_like(logs), np.zeros(len(logs), bool)
        known = np.flatnonzero(np.isfinite(f) & np.isfinite(proteins.residual_variance))
        for part in row_chunks(len(known), experiment.layout) if len(known) else []:
            rows = known[part]
            site, of_site = joint_estimates(logs[rows], experiment.layout, columns, scales)
            protein, of_protein = joint_estimates(self.logs[rows], self.experiment.layout, theirs, scales)
            # In units of the site's residual variance.
            ratio = (sites.residual_variance / proteins.residual_variance)[rows, None, None]
            precision = of_site @ pseudo_inverse(of_site + ratio * of_protein)[0] @ (ratio * of_protein)
            rank, difference = pseudo_inverse(precision)[1], site - protein
            squares = (
                np.einsum("ri,rij,rj->r", difference, precision, difference) / sites.residual_variance[rows]
            )
            shares = np.einsum("rij,rji->r", precision, pseudo_inverse(of_site)[0])
            is_told = rank > 0
            rows, rank, share = rows[is_told], rank[is_told], shares[is_told] / rank[is_told]
            f[rows], tested[rows], is_adjusted[rows] = np.maximum(squares[is_told], 0) / rank, rank, True
            degrees[rows] = 1 / (share**2 / sites.degrees[rows] + (1 - share) ** 2 / proteins.degrees[rows])
            fitted[rows] = protein[is_told] @ (design / scales).T
        table = f_tests(f, tested, degrees, rules)
        return table.assign(**{"Protein.Adjusted": is_adjusted[table.index]}), fitted
