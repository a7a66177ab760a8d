"""Read any library or search result. The content tells the format, not the name."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from phosdia.chemistry.isomers import with_protein_ends_as_shown
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.files import first_bytes, glance, inflated_file
from phosdia.formats.libraries.databases import SQLITE_MARK, read_database
from phosdia.formats.libraries.msp import is_msp, read_msp
from phosdia.formats.libraries.mzspeclib import read_mzspeclib
from phosdia.formats.libraries.spectra import library_of
from phosdia.formats.libraries.transitions import read_transitions
from phosdia.formats.library import Library, is_stored_library, read_shards, stored_site_modification
from phosdia.formats.results.pepxml import read_pepxml
from phosdia.formats.results.reports import is_report, read_report
from phosdia.formats.stored import stored_details

_SOURCE_COLUMNS = ["charge", "mz", "irt", "ion_mobility", "proteins", "genes", "origin"]


def read_any_library(
    path: Path, with_interfered: bool = False, site_modification: SiteModification | None = None
) -> Library:
    """The targets. Where the file gives none, an entry's spectrum is empty and its iRT and ion mobility are NaN.

    Without a `site_modification`, the one that the file states is taken, or else phosphate.
    """
    if site_modification:
        require_site_modification(path, site_modification)
    site_modification = site_modification or stated_site_modification(path) or PHOSPHORYLATION
    library = _read(path, with_interfered, site_modification, decoys=False)
    if not len(library):
        raise InputError("BAD_LIBRARY", f"{path} holds no target precursor. Export it again.")
    return replace(library, peptides=with_protein_ends_as_shown(library.peptides))


def stated_site_modification(path: Path) -> SiteModification | None:
    """That of a library which phosdia wrote as Arrow or Parquet.

    A table that states phosphate has no decoys that were made for it, and is as free as another tool's.
    """
    if is_stored_library(path):
        return stored_site_modification(path)
    with suppress(InputError):
        stated = SiteModification.parse(stored_details(path, "transitions").get("site_modification", ""))
        return None if stated == PHOSPHORYLATION else stated
    return None


def require_site_modification(path: Path, wanted: SiteModification) -> None:
    if (stated := stated_site_modification(path)) and stated != wanted:
        raise InputError(
            "BAD_LIBRARY",
            f"{path} was made to localise {stated}, but the site modification is {wanted}. Give "
            f"--site-modification '{stated}', or convert the library to TSV to use it for another.",
        )


def read_own_decoys(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> Library | None:
    """None if the file has no decoys, or has them in a form that does not fit their stated peptides."""
    try:
        decoys = _read(path, False, site_modification, decoys=True)
    except InputError:
        return None
    has_ions = np.diff(decoys.fragments.starts) > 0
    note_left_out(path, int((~has_ions).sum()), "decoy", "no fragment fits their peptide")
    return decoys.take(np.flatnonzero(has_ions))


def _read(path: Path, with_interfered: bool, site_modification: SiteModification, decoys: bool) -> Library:
    head = first_bytes(path)
    text = glance(head).lstrip()
    if is_stored_library(path):
        return Library.concatenate([targets_of(shard, decoys) for shard in read_shards(path)])
    if head.startswith(SQLITE_MARK):
        with inflated_file(path) as file:
            return read_database(file, path, decoys, site_modification)
    if text.startswith("<mzSpecLib"):
        return library_of(read_mzspeclib(path, site_modification), path, decoys)
    if is_msp(path):
        return library_of(read_msp(path, site_modification), path, decoys)
    if text.startswith(("<", "{")) and "msms_pipeline_analysis" not in text:
        cure = "Give a table, MSP, sptxt, mzSpecLib text, PQP, dlib, blib or pepXML."
        raise InputError("BAD_LIBRARY", f"{path} is XML or JSON of a kind that is not read. {cure}")
    if text.startswith("<") or is_report(path):
        results = (
            read_pepxml(path, site_modification)
            if text.startswith("<")
            else read_report(path, site_modification)
        )
        return results.take(np.arange(0 if decoys else len(results)))
    return read_transitions(path, with_interfered, decoys, site_modification)


def targets_of(shard: Library, decoys: bool = False) -> Library:
    """Of a library that is ready to search, without entrapments; or else their decoys."""
    precursors = shard.precursors
    part = shard.take(np.flatnonzero((precursors.decoy == decoys) & (precursors.partner == 0)))
    return Library(part.peptides, part.precursors[_SOURCE_COLUMNS], part.fragments)
