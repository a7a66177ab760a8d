"""The columns of the tables that the cohort step makes. docs/outputs.md explains those that users get."""

import pyarrow as pa

from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER
from phosdia.search.schemas import PEAKS, Schema

RANKING = Schema(
    "ranking",
    {
        "pair": pa.int64(),  # a target backbone and its decoy, by its number in the library
        "q": pa.float64(),  # the winner's q-value over the cohort, be it the target or the decoy
        "score": pa.float32(),  # the winner's best score in any run
    },
)
"""A row for each pair that any run scored, the best first."""

CANDIDATES = Schema(
    "candidates",
    PEAKS.columns
    | {
        "run": pa.int32(),  # its position among the sorted names
        "backbone": pa.int64(),  # its position in `CohortBackbones`
        "aligned_s": pa.float64(),  # the apex on the reference run's gradient; NaN if the run is unaligned
        "is_new": pa.bool_(),  # the first pass searched this run, and did not accept the backbone there
    },
)
"""The runs' peaks whose backbones the cohort accepts: a row for each isomer that might be called."""

CALLS = Schema(
    "calls",
    {
        **{
            name: CANDIDATES.columns[name]
            for name in (
                "run",
                "rt_s",
                "aligned_s",
                "mobility",
                "expected_mobility",
                "q",
                "form_q",
                "pep",
                "is_new",
                "isomers",
                "share",
            )
        },
        "precursor": pa.int64(),  # its row in `CohortCalls.precursors`
        "confidence": pa.float64(),  # the probability that the peak holds this isomer, after pooling
        "own_confidence": pa.float64(),  # the same before pooling
        "leans_on_other_runs": pa.bool_(),  # it is localised only by pooling, in a group that spans runs
        "site_probabilities": pa.large_list(pa.float64()),  # by residue, after pooling
        "flr": pa.float64(),  # the false localisation rate of the calls that are as confident; NaN if unknown
        "borrowed_q": pa.float64(),  # the q-value among its run's borrowed peaks; NaN unless it is one
        "start_s": pa.float64(),  # the bounds of its areas; NaN if its run was not revisited
        "stop_s": pa.float64(),
        "quantity": pa.float64(),  # from the areas of its signals; NaN if none was recorded
        "quality": pa.float64(),  # of that quantity, from 0 to 1
        "normalised": pa.float64(),  # the quantity, corrected for the run's loading
        "fragment_areas": pa.list_(pa.float32(), FRAGMENTS_AN_ISOMER),  # unmixed; 0 where none was recorded
    },
)
"""A row for each precursor that is called or borrowed in each run."""

REPORT = Schema(
    "report",
    {
        "Run": pa.string(),
        "Precursor.Id": pa.string(),
        "Modified.Sequence": pa.string(),
        "Stripped.Sequence": pa.large_string(),
        "Precursor.Charge": pa.int64(),
        "Precursor.Mz": pa.float64(),
        "iRT": pa.float32(),
        "Protein.Group": pa.large_string(),
        "Protein.Ids": pa.large_string(),
        "Genes": pa.large_string(),
        "PG.Q.Value": pa.float64(),
        "Global.Q.Value": pa.float64(),
        "RT": pa.float64(),
        "RT.Start": pa.float64(),
        "RT.Stop": pa.float64(),
        "RT.Aligned": pa.float64(),
        "IM": pa.float64(),
        "Predicted.IM": pa.float64(),
        "Q.Value": pa.float64(),
        "Peptidoform.Q.Value": pa.float64(),
        "PEP": pa.float64(),
        "Second.Pass.Only": pa.bool_(),
        "Borrowed": pa.bool_(),
        "Borrowed.Q.Value": pa.float64(),
        "Precursor.Quantity": pa.float64(),
        "Precursor.Normalised": pa.float64(),
        "Quantity.Quality": pa.float64(),
        "PTM.Site.Confidence": pa.float64(),
        "PTM.Site.Confidence.Own": pa.float64(),
        "PTM.Site.From.Other.Runs": pa.bool_(),
        "PTM.Site.FLR": pa.float64(),
        "PTM.Isomer.Share": pa.float64(),
        "Site.Occupancy.Probabilities": pa.string(),
        "Contaminant": pa.bool_(),
        # What the tools that read DIA-NN's reports need besides.
        "File.Name": pa.string(),
        "Protein.Names": pa.large_string(),
        "Proteotypic": pa.int64(),
        "Protein.Q.Value": pa.float64(),
        "GG.Q.Value": pa.float64(),
        "Global.PG.Q.Value": pa.float64(),
        "Lib.Q.Value": pa.float64(),
        "Lib.PG.Q.Value": pa.float64(),
        "Normalisation.Factor": pa.float64(),
        "Fragment.Quant.Corrected": pa.large_string(),
    },
)
"""report.parquet: a row for each of the CALLS."""

SITE_COLUMNS_FROM_REPORT = (
    "PTM.Site.FLR",
    "PTM.Site.From.Other.Runs",
    "Precursor.Id",
    "RT",
    "Precursor.Quantity",
    "Precursor.Normalised",
    "Contaminant",
)
SITES = Schema(
    "sites",
    {
        "Run": pa.string(),
        "Site": pa.large_string(),
        "Multiplicity": pa.int64(),
        "Protein": pa.large_string(),
        "Gene": pa.large_string(),
        "Position": pa.int32(),
        "Residue": pa.large_string(),
        "Sequence.Window": pa.large_string(),
        "All.Sites": pa.large_string(),
        "Is.Called": pa.bool_(),
        "Probability": pa.float64(),
        **{name: REPORT.columns[name] for name in SITE_COLUMNS_FROM_REPORT},
    },
)
"""sites.parquet: a row for each residue that could carry a phosphate, in each of the CALLS that has one."""
