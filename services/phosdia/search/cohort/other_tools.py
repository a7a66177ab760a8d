"""The report's columns that only other tools need, with the meanings that DIA-NN's manual gives them.

directLFQ, pmultiqc, MSstats, iq and the diann R package all read DIA-NN's report, and filter on some of these.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from phosdia.formats.protein_names import are_proteotypic, entry_names
from phosdia.formats.spreadsheet import rounded
from phosdia.search.cohort.scores import CohortScores

# No area is known better than this, and more digits would only swell the report.
_AREA_DIGITS = 4
# Of the 23 bits of a float's fraction. The rest are still within 0.02%.
_DROPPED_BITS = 11
_SEMICOLON = pa.scalar(";", pa.large_string())


class ColumnsForOtherTools:
    """`of_backbones` has the protein columns of each of the cohort's `pairs`, and `backbone` each precursor's row.

    `results` are the folders of the runs' searches.
    """

    def __init__(
        self,
        of_backbones: pd.DataFrame,
        pairs: np.ndarray,
        backbone: np.ndarray,
        proteins: pd.DataFrame,
        results: Sequence[Path],
    ) -> None:
        self._pairs, self._backbone, self._results = pairs, backbone, results
        self._is_proteotypic = are_proteotypic(of_backbones["Protein.Ids"]).to_numpy(bool)
        # What competes for each q-value of a run, as a number for each backbone; -1 for none.
        self._competitors = {
            "Protein.Q.Value": pd.factorize(of_backbones["Protein.Ids"].where(self._is_proteotypic))[0],
            "GG.Q.Value": pd.factorize(of_backbones.Genes.where(of_backbones.Genes != ""))[0],
        }
        group, groups = pd.factorize(of_backbones["Protein.Group"].take(backbone))
        name_of = entry_names(proteins)
        names = [";".join(name_of.get(own, own) for own in text.split(";")) for text in groups]
        self._names = pa.array(names, pa.large_string()).take(group)

    def of(self, calls: pa.Table, report: pa.Table) -> dict[str, Any]:
        """For `schemas.CALLS`, whose other columns of the `report` are given."""
        precursor = calls["precursor"].to_numpy()
        backbone = self._backbone[precursor]
        return {
            # A path would make the tables depend on where the runs lay.
            "File.Name": report["Run"],
            "Protein.Names": self._names.take(precursor),
            "Proteotypic": self._is_proteotypic[backbone].astype(np.int64),
            **self._q_values_in_runs(calls["run"].to_numpy(), backbone),
            "Global.PG.Q.Value": report["PG.Q.Value"],
            # The library is the one that the cohort confirmed, as it is when DIA-NN matches between runs.
            "Lib.Q.Value": report["Global.Q.Value"],
            "Lib.PG.Q.Value": report["PG.Q.Value"],
            "Normalisation.Factor": pc.divide(report["Precursor.Normalised"], report["Precursor.Quantity"]),
            "Fragment.Quant.Corrected": _as_texts(calls["fragment_areas"].combine_chunks()),
        }

    def _q_values_in_runs(self, run: np.ndarray, backbone: np.ndarray) -> dict[str, np.ndarray]:
        columns = {name: np.ones(len(run)) for name in self._competitors}
        for number, rows in pd.Series(run).groupby(run).indices.items():
            scores = CohortScores.of([self._results[number]])
            scored = np.searchsorted(self._pairs, scores.pairs)
            for name, competitor in self._competitors.items():
                q = _picked_q_values(competitor[scored], scores, competitor.max() + 1)
                columns[name][rows] = np.append(q, 1.0)[competitor[backbone[rows]]]
        return columns


def _picked_q_values(competitor: np.ndarray, scores: CohortScores, count: int) -> np.ndarray:
    """By protein or gene: its best target competes with its best decoy. 1 for one that the run did not score."""
    best, has_one = np.full((2, count), -np.inf, np.float32), competitor >= 0
    for own, values in zip(best, (scores.targets, scores.decoys)):
        np.maximum.at(own, competitor[has_one], values[has_one])
    return CohortScores(np.arange(count), *best).target_q()


def _as_texts(areas: pa.FixedSizeListArray) -> pa.Array:
    """Such as `2041;1590;0`. Spelling a number is slow, so each distinct one is spelled once."""
    bits = areas.flatten().to_numpy().view(np.uint32)
    coarse = pa.array((bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS).dictionary_encode()
    distinct = (coarse.dictionary.to_numpy() << _DROPPED_BITS).view(np.float32).astype(float)
    texts = pa.array(rounded(distinct, _AREA_DIGITS)).cast(pa.large_string()).take(coarse.indices)
    starts = areas.type.list_size * np.arange(len(areas) + 1)
    return pc.binary_join(pa.LargeListArray.from_arrays(starts, texts), _SEMICOLON)
