"""Write a library for Skyline, in version 10 of BiblioSpec's schema (ProteoWizard, `BlibBuild -d`)."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.modifications import MODIFICATION_MASS
from phosdia.chemistry.peptides import Peptides
from phosdia.formats.library import Library

_SCHEMA_VERSION = 10
_KEY = "id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL"
_MOBILITY = """ionMobility REAL, collisionalCrossSectionSqA REAL, ionMobilityHighEnergyOffset REAL,
    ionMobilityType TINYINT"""
_TIMES = "retentionTime REAL, startTime REAL, endTime REAL"
_TABLES = f"""
CREATE TABLE LibInfo (libLSID TEXT, createTime TEXT, numSpecs INTEGER, majorVersion INTEGER, minorVersion INTEGER);
CREATE TABLE RefSpectra (
    {_KEY}, peptideSeq VARCHAR(150), precursorMZ REAL, precursorCharge INTEGER, peptideModSeq VARCHAR(200),
    prevAA CHAR(1), nextAA CHAR(1), copies INTEGER, numPeaks INTEGER, {_MOBILITY}, {_TIMES}, totalIonCurrent REAL,
    moleculeName VARCHAR(128), chemicalFormula VARCHAR(128), precursorAdduct VARCHAR(128), inchiKey VARCHAR(128),
    otherKeys VARCHAR(128), fileID INTEGER, SpecIDinFile VARCHAR(256), score REAL, scoreType TINYINT);
CREATE TABLE RefSpectraPeaks (RefSpectraID INTEGER, peakMZ BLOB, peakIntensity BLOB);
CREATE TABLE RefSpectraPeakAnnotations (
    {_KEY}, RefSpectraID INTEGER NOT NULL, peakIndex INTEGER NOT NULL, name VARCHAR(256), formula VARCHAR(256),
    inchiKey VARCHAR(256), otherKeys VARCHAR(256), charge INTEGER, adduct VARCHAR(256), comment VARCHAR(256),
    mzTheoretical REAL NOT NULL, mzObserved REAL NOT NULL);
CREATE TABLE Modifications ({_KEY}, RefSpectraID INTEGER, position INTEGER, mass REAL);
CREATE TABLE Proteins ({_KEY}, accession VARCHAR(200));
CREATE TABLE RefSpectraProteins (RefSpectraId INTEGER NOT NULL, ProteinId INTEGER NOT NULL);
CREATE TABLE SpectrumSourceFiles ({_KEY}, fileName VARCHAR(512), idFileName VARCHAR(512), cutoffScore REAL);
CREATE TABLE RetentionTimes (
    RefSpectraID INTEGER, RedundantRefSpectraID INTEGER, SpectrumSourceID INTEGER, {_MOBILITY}, {_TIMES}, score REAL,
    bestSpectrum INTEGER, FOREIGN KEY(RefSpectraID) REFERENCES RefSpectra(id));
CREATE TABLE ScoreTypes (id INTEGER PRIMARY KEY, scoreType VARCHAR(128), probabilityType VARCHAR(128));
CREATE TABLE IonMobilityTypes (id INTEGER PRIMARY KEY, ionMobilityType VARCHAR(128));
"""
_INDEXES = """
CREATE INDEX idxPeptide ON RefSpectra (peptideSeq, precursorCharge);
CREATE INDEX idxPeptideMod ON RefSpectra (peptideModSeq, precursorCharge);
CREATE INDEX idxRefIdPeaks ON RefSpectraPeaks (RefSpectraID);
CREATE INDEX idxRefIdTimes ON RetentionTimes (RefSpectraID);
"""
_Q_VALUE, _NO_MOBILITY, _INVERSE_K0 = 19, 0, 2
_MOBILITY_TYPES = ("none", "driftTime(msec)", "inverseK0(Vsec/cm^2)", "compensation(V)")


def write_blib(
    library: Library,
    path: Path,
    *,
    best: pd.DataFrame,
    peaks: Iterable[pd.DataFrame],
    files: Sequence[str],
    fdr: float,
) -> None:
    """`peaks` come in parts, with a row for each entry in each run that has it.

    Their columns are `entry` and `run`, which are positions in `library` and `files`, and the report's `RT`,
    `RT.Start`, `RT.Stop`, `IM` and `Q.Value`, with NaN for what is unknown. `best` has one of them for each
    entry in order, and the number of its runs as `copies`.
    """
    ids, precursors = np.arange(1, len(library) + 1), library.precursors
    shifts = _mass_shifts(library.peptides)
    with closing(sqlite3.connect(path)) as database:
        # The file counts only once it is whole, so it needs no journal.
        database.executescript("PRAGMA journal_mode = OFF;" + _TABLES)
        _describe(database, len(library), files, fdr)
        spectra = {
            "id": ids,
            "peptideSeq": library.peptides.sequences().to_pylist(),
            "peptideModSeq": _modified_sequences(library.peptides, shifts),
            "precursorMZ": precursors.mz,
            "precursorCharge": precursors.charge,
            **dict.fromkeys(("prevAA", "nextAA"), "-"),
            "copies": best.copies,
            "numPeaks": np.diff(library.fragments.starts),
            "fileID": best.run + 1,
            "scoreType": _Q_VALUE,
        }
        _insert(database, "RefSpectra", spectra | _of_peaks(best))
        database.executemany("INSERT INTO RefSpectraPeaks VALUES (?, ?, ?)", _peak_lists(library))
        modified, starts = np.flatnonzero(shifts), library.peptides.starts
        places = {
            "RefSpectraID": ragged.owners(starts) + 1,
            "position": ragged.positions(starts) + 1,
            "mass": shifts,
        }
        _insert(database, "Modifications", {name: values[modified] for name, values in places.items()})
        _insert_proteins(database, pd.Series(precursors.proteins.to_numpy(), ids))
        for part in peaks:
            times = {
                "RefSpectraID": part.entry + 1,
                "RedundantRefSpectraID": 0,
                "SpectrumSourceID": part.run + 1,
                "bestSpectrum": (part.run == best.run.to_numpy()[part.entry]).astype(int),
            }
            _insert(database, "RetentionTimes", times | _of_peaks(part))
        database.executescript(_INDEXES)
        database.commit()


def _describe(database: sqlite3.Connection, spectra: int, files: Sequence[str], fdr: float) -> None:
    # Skyline takes `nr` to mean one spectrum for each precursor.
    lsid = "urn:lsid:proteome.gs.washington.edu:spectral_library:bibliospec:nr:phosdia"
    database.execute(
        "INSERT INTO LibInfo VALUES (?, ?, ?, 1, ?)", (lsid, time.ctime(), spectra, _SCHEMA_VERSION)
    )
    score_types = [
        (0, "UNKNOWN", "NOT_A_PROBABILITY_VALUE"),
        (_Q_VALUE, "GENERIC Q-VALUE", "PROBABILITY_THAT_IDENTIFICATION_IS_INCORRECT"),
    ]
    database.executemany("INSERT INTO ScoreTypes VALUES (?, ?, ?)", score_types)
    database.executemany("INSERT INTO IonMobilityTypes VALUES (?, ?)", enumerate(_MOBILITY_TYPES))
    _insert(
        database,
        "SpectrumSourceFiles",
        {"fileName": files, "idFileName": "report.parquet", "cutoffScore": fdr},
    )


def _of_peaks(peaks: pd.DataFrame) -> dict[str, Any]:
    return {
        "retentionTime": peaks.RT,
        "startTime": peaks["RT.Start"],
        "endTime": peaks["RT.Stop"],
        "score": peaks["Q.Value"],
        "ionMobility": peaks.IM,
        "ionMobilityType": np.where(peaks.IM > 0, _INVERSE_K0, _NO_MOBILITY),
    }


def _insert(database: sqlite3.Connection, table: str, columns: Mapping[str, Any]) -> None:
    """SQLite stores NaN as NULL."""
    rows = zip(*(values.tolist() for _, values in pd.DataFrame(columns).items()))
    places = ", ".join("?" * len(columns))
    database.executemany(f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({places})", rows)


def _insert_proteins(database: sqlite3.Connection, proteins: pd.Series) -> None:
    members = proteins.str.split(";").explode()
    members = members[members != ""]
    numbers, accessions = pd.factorize(members)
    _insert(database, "Proteins", {"id": np.arange(len(accessions)) + 1, "accession": accessions})
    _insert(database, "RefSpectraProteins", {"RefSpectraId": members.index, "ProteinId": numbers + 1})


def _mass_shifts(peptides: Peptides) -> np.ndarray:
    """By residue. Skyline counts a modification of the N-terminus to the first."""
    shifts = MODIFICATION_MASS[peptides.modifications]
    shifts[peptides.starts[:-1]] += MODIFICATION_MASS[peptides.n_terminal]
    return shifts


def _modified_sequences(peptides: Peptides, shifts: np.ndarray) -> list[str]:
    """Such as `AS[+79.96633]K`."""
    residues = [
        chr(residue) + (f"[{shift:+.5f}]" if shift else "")
        for residue, shift in zip(peptides.residues.tolist(), shifts.tolist())
    ]
    return ["".join(residues[first:stop]) for first, stop in pairwise(peptides.starts.tolist())]


def _peak_lists(library: Library) -> Iterator[tuple[int, bytes, bytes]]:
    """Little-endian, in order of m/z. A reader knows by their length that they are not deflated."""
    ions = library.fragments
    by_mz = np.lexsort((ions.mz, ragged.owners(ions.starts)))
    mz, intensity = ions.mz[by_mz].astype("<f8"), ions.intensity[by_mz].astype("<f4")
    for number, (first, stop) in enumerate(pairwise(ions.starts.tolist()), 1):
        yield number, mz[first:stop].tobytes(), intensity[first:stop].tobytes()
