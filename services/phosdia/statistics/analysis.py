"""All that the Statistics service writes for a cohort."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from phosdia.errors import InputError
from phosdia.formats.annotations import read_gene_sets, read_substrates
from phosdia.formats.design import DESIGN_COLUMNS
from phosdia.formats.fasta import read_fasta
from phosdia.formats.spreadsheet import write_spreadsheet
from phosdia.quantification.rollup import Quantities
from phosdia.quantification.site_matrix import Cutoff
from phosdia.runtime.notes import collect_notes
from phosdia.runtime.settings import choice_name
from phosdia.statistics.comparisons import DESCRIBED, Rules
from phosdia.statistics.experiment import Experiment
from phosdia.statistics.exports import msstats_ptm_parts, write_perseus
from phosdia.statistics.findings import Findings, Knowledge, find, matched_kinases
from phosdia.statistics.inputs import Inputs
from phosdia.statistics.kinases import kinase_activities
from phosdia.statistics.report.evidence import top_site_evidence
from phosdia.statistics.report.quality import assess
from phosdia.statistics.report.writing import Story, render_report
from phosdia.statistics.samples import has_fractions, sample_design
from phosdia.statistics.sources import Measured, Source, read_changes, read_proteins, read_sites

log = logging.getLogger(__name__)


def check(inputs: Inputs) -> None:
    """All that can be checked without the quantities."""
    contrasts = inputs.request.settings.statistics.contrasts
    design = _samples(inputs)
    _knowledge(inputs, None if inputs.design else Experiment.of(sample_design(design), contrasts), design)


def analyse(inputs: Inputs, out: Path) -> dict[str, Any]:
    """Returns the figures of each comparison as `contrasts`, and the number of distinct `sites`."""
    with collect_notes() as notes:
        for note in inputs.notes_of_record:
            log.warning("%s", note)
        return _analyse(inputs, out, notes)


def _analyse(inputs: Inputs, out: Path, notes: list[str]) -> dict[str, Any]:
    """`notes` grows as the work goes on."""
    request, settings = inputs.request, inputs.request.settings
    chosen = settings.statistics
    (out / "statistics").mkdir()
    if choice_name(chosen, "matrix_scale") == "log2_changes":
        _score_changes(inputs, out)
        return {"contrasts": [], "sites": 0}
    source = _source(inputs, inputs.quantities, inputs.design or _samples(inputs))
    measured = read_sites(
        source, Cutoff.of(settings.cohort), read_fasta(inputs.fastas, with_identifiers=True)
    )
    sites, design = measured.sites, measured.design
    # Within a job the design was checked before, but runs may have failed since.
    experiment = Experiment.of(sample_design(design), chosen.contrasts, strict=not inputs.is_within_job)
    rules = Rules(choice_name(chosen, "method") == "moderated", chosen.min_replicates, chosen.alpha)
    findings = find(
        sites, experiment, _knowledge(inputs, experiment, design), rules, chosen.min_set_size, chosen.clusters
    )
    _write_findings(findings, sites, experiment, out / "statistics")
    write_perseus(sites, experiment.design, out / "perseus_sites.txt")
    written = _by_sorted_run(measured) if inputs.is_within_job else sites
    write_spreadsheet(written.table(), out / "sites.tsv")
    if inputs.is_within_job and has_fractions(design):
        log.warning(
            "sites.tsv and the protein tables have a column for each fraction's run, and are normalised as if those "
            "were whole samples. The sums that were tested are in perseus_sites.txt."
        )
    evidence = {}
    if measured.precursors:
        write_spreadsheet(msstats_ptm_parts(measured.precursors, design), out / "msstats_ptm.csv")
        if inputs.results:
            evidence = top_site_evidence(
                findings.comparisons, measured.precursors.normalised, design, inputs.results
            )
    quality = assess(sites, design, request.runs, inputs.report, settings.cohort.min_site_probability)
    story = Story(
        request,
        inputs.names(),
        sites,
        experiment,
        quality,
        findings,
        evidence,
        bool(measured.precursors),
        measured.treatment,
        list(dict.fromkeys([*request.notes, *notes])),
    )
    (out / "report.html").write_text(render_report(story), encoding="utf-8", newline="\n")
    contrasts = [
        {
            "condition": c.condition,
            "reference": c.reference,
            "tested": len(c.tests),
            "changed": int(c.tests.Changed.sum()),
        }
        for c in findings.comparisons
    ]
    return {"contrasts": contrasts, "sites": written.features.Site.nunique()}


def _by_sorted_run(measured: Measured) -> Quantities:
    """A job's sites.tsv has the columns of its protein tables: its runs in order of name, even with fractions."""
    sites = measured.sites
    if measured.precursors and has_fractions(measured.design):
        sites = measured.precursors.sites()
    order = sorted(range(len(sites.runs)), key=sites.runs.__getitem__)
    return Quantities(sites.features, sorted(sites.runs), sites.values[:, order])


def _samples(inputs: Inputs) -> pd.DataFrame:
    rows = [[getattr(sample, name) for name in DESIGN_COLUMNS] for sample in inputs.request.samples]
    design = pd.DataFrame(rows, columns=DESIGN_COLUMNS, dtype="str")
    if design.run.duplicated().any() or (design.condition == "").any():
        raise InputError("BAD_DESIGN", "Each of the samples needs a run of its own and a condition.")
    return design


def _source(inputs: Inputs, path: Path, design: Path | pd.DataFrame) -> Source:
    settings = inputs.request.settings
    normalisation: Any = choice_name(settings.cohort, "normalisation")
    return Source(path, design, choice_name(settings.statistics, "matrix_scale"), normalisation)


def _knowledge(
    inputs: Inputs, experiment: Experiment | None = None, design: pd.DataFrame | None = None
) -> Knowledge:
    """`design` has the runs of the `experiment`, whose own design has the sums of any fractions."""
    knowledge = Knowledge(
        pd.concat(map(read_substrates, inputs.kinases), ignore_index=True) if inputs.kinases else None,
        pd.concat(map(read_gene_sets, inputs.gene_sets), ignore_index=True) if inputs.gene_sets else None,
    )
    if design is None or not (inputs.proteins and experiment and experiment.contrasts):
        return knowledge
    proteins, design = read_proteins(_source(inputs, inputs.proteins, inputs.protein_design or design))
    return replace(
        knowledge, proteins=(proteins, Experiment.of(design, [" vs ".join(c) for c in experiment.contrasts]))
    )


def _score_changes(inputs: Inputs, out: Path) -> None:
    substrates = _knowledge(inputs).substrates
    if substrates is None or inputs.quantities.is_dir():
        raise InputError(
            "BAD_SETTING", "Scoring fold changes takes a matrix of them and a table of kinases. Give both."
        )
    changes = read_changes(inputs.quantities, read_fasta(inputs.fastas, with_identifiers=True))
    members, least = (
        matched_kinases(changes.features, substrates),
        inputs.request.settings.statistics.min_set_size,
    )
    parts = (
        kinase_activities(pd.Series(values, changes.features.Site), members, least).assign(Condition=name)
        for name, values in zip(changes.runs, changes.values.T)
    )
    write_spreadsheet(
        pd.concat(parts).set_index("Condition").reset_index(), out / "statistics/kinase_activities.tsv"
    )


def _write_findings(findings: Findings, sites: Quantities, experiment: Experiment, folder: Path) -> None:
    if findings.patterns is None:
        return
    write_spreadsheet((c.tests for c in findings.comparisons), folder / "site_tests.tsv")
    write_spreadsheet((c.one_sided for c in findings.comparisons), folder / "sites_in_one_condition.tsv")
    write_spreadsheet(findings.patterns, folder / "site_patterns.tsv")
    for name, tables in (("kinase_activities", findings.activities), ("enrichment", findings.enrichments)):
        if tables:
            joined = pd.concat(
                dict(zip(experiment.contrasts, tables)), names=["Condition", "Reference", None]
            )
            write_spreadsheet(joined.reset_index(["Condition", "Reference"]), folder / f"{name}.tsv")
    if clusters := findings.clusters:
        described = (
            sites.features[DESCRIBED]
            .take(clusters.rows)
            .assign(Cluster=clusters.cluster)
            .reset_index(drop=True)
        )
        write_spreadsheet(
            Quantities(described, experiment.sample_names, clusters.z_scores).table(), folder / "clusters.tsv"
        )
