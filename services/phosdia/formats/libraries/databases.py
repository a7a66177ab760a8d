"""Libraries in SQLite files: OpenSWATH's PQP, EncyclopeDIA's dlib and elib, and BiblioSpec's blib."""

import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import note_left_out
from phosdia.formats.libraries.spectra import library_of
from phosdia.formats.libraries.transitions import library_from_table
from phosdia.formats.library import Library, Origin
from phosdia.formats.peak_lists import NO_PEAKS, Identified
from phosdia.formats.protein_names import are_all_decoys
from phosdia.formats.tables import Table

SQLITE_MARK = b"SQLite format 3\0"
_LARGEST_ARRAY_BYTES = 1 << 24
_BLIB_INVERSE_K0 = 2  # of its `ionMobilityType`, whose other values mean drift times and FAIMS voltages


def read_database(
    file: Path, path: Path, decoys: bool = False, site_modification: SiteModification = PHOSPHORYLATION
) -> Library:
    """`path` is what the user calls the `file`."""
    with _opened(file, path) as database:
        tables = _tables(database)
        if {"precursor", "transition", "peptide"} <= tables:
            return library_from_table(
                _pqp(path, database), decoys=decoys, site_modification=site_modification
            )
        if "entries" in tables:
            return library_of(_dlib(path, database, site_modification), path, decoys)
        if {"refspectra", "refspectrapeaks"} <= tables:
            return library_of(_blib(path, database, site_modification), path, decoys)
    raise InputError("BAD_LIBRARY", f"{path} is an SQLite file, but no PQP, dlib or blib. Check the path.")


@contextmanager
def _opened(file: Path, path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(
            sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
        ) as database:
            # A view is a query that the file's author wrote, and might never end.
            database.set_authorizer(lambda *asked: sqlite3.SQLITE_DENY if asked[4] else sqlite3.SQLITE_OK)
            yield database
    except InputError:
        raise
    except (sqlite3.Error, pd.errors.DatabaseError, zlib.error, ValueError, TypeError) as reason:
        cause = reason.__cause__ or reason
        raise InputError(
            "BAD_LIBRARY", f"{path} is damaged or truncated ({cause}). Export it again."
        ) from None


def _tables(database: sqlite3.Connection) -> set[str]:
    return {
        name.lower() for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    }


def _optional(database: sqlite3.Connection, table: str, column: str) -> str:
    """For a query: the column, or NULL if this version of the format lacks it."""
    columns = {row[1].lower() for row in database.execute(f"PRAGMA table_info({table})")}
    return column if column.lower() in columns else "NULL"


def _names(database: sqlite3.Connection, needs: set[str], query: str, keys: pd.Series) -> pd.Series:
    """For each key, the names that `query` pairs with it, joined; none if the file lacks the tables."""
    names: dict[object, set[str]] = {}
    for key, name in database.execute(query) if needs <= _tables(database) else ():
        if name and name != "NA":
            names.setdefault(key, set()).add(str(name))
    joined = {key: ";".join(sorted(own)) for key, own in names.items()}
    return pd.Series([joined.get(key, "") for key in keys], dtype="str")


def _pqp(path: Path, database: sqlite3.Connection) -> Table:
    rows = pd.read_sql_query(
        f"""SELECT t.ID AS id, p.ID AS precursor_id, e.ID AS peptide_id, e.MODIFIED_SEQUENCE AS peptide,
            p.CHARGE AS "precursor charge", p.PRECURSOR_MZ AS "precursor m/z", p.LIBRARY_RT AS "retention time",
            t.PRODUCT_MZ AS "fragment m/z", t.LIBRARY_INTENSITY AS intensity, t.TYPE AS "ion series",
            t.ORDINAL AS "ion number", t.CHARGE AS "ion charge", p.DECOY AS decoy,
            {_optional(database, "PRECURSOR", "LIBRARY_DRIFT_TIME")} AS ion_mobility
        FROM PRECURSOR p
        JOIN PRECURSOR_PEPTIDE_MAPPING pe ON pe.PRECURSOR_ID = p.ID JOIN PEPTIDE e ON e.ID = pe.PEPTIDE_ID
        JOIN TRANSITION_PRECURSOR_MAPPING tp ON tp.PRECURSOR_ID = p.ID JOIN TRANSITION t ON t.ID = tp.TRANSITION_ID
        WHERE t.DETECTING ORDER BY p.ID, t.ID""",
        database,
    )
    for table, unit, used, reason in (
        ("TRANSITION", "transition", rows.id, "they are not for detection, or belong to no precursor"),
        ("PRECURSOR", "precursor", rows.precursor_id, "they have no peptide, or no transition for detection"),
    ):
        [(count,)] = database.execute(f"SELECT COUNT(*) FROM {table}")
        note_left_out(path, count - used.nunique(), unit, reason)
    for column, table, name in (("proteins", "PROTEIN", "PROTEIN_ACCESSION"), ("genes", "GENE", "GENE_NAME")):
        mapping = f"PEPTIDE_{table}_MAPPING"
        query = f"SELECT PEPTIDE_ID, {name} FROM {mapping} JOIN {table} ON {table}.ID = {table}_ID"
        rows[column] = _names(database, {table.lower(), mapping.lower()}, query, rows.peptide_id)
    return Table(path, pa.Table.from_pandas(rows), lambda row: f"transition {rows.id[row]}")


def _dlib(path: Path, database: sqlite3.Connection, site_modification: SiteModification) -> Identified:
    """Its arrays are big-endian and deflated."""
    rows = pd.read_sql_query(
        """SELECT PeptideModSeq AS peptide, PeptideSeq AS sequence, PrecursorCharge AS charge,
            PrecursorMz AS mz, RTInSeconds AS rt, MassArray AS masses, IntensityArray AS heights FROM entries""",
        database,
    )
    query = "SELECT PeptideSeq, ProteinAccession FROM peptidetoprotein WHERE NOT IFNULL(isDecoy, 0)"
    rows["proteins"] = _names(database, {"peptidetoprotein"}, query, rows.sequence)
    of_decoys = _names(database, {"peptidetoprotein"}, query.replace("NOT ", ""), rows.sequence)
    peaks = _peaks(rows, lambda blob, size, _: np.frombuffer(_inflated(blob), f">f{size}"))
    rows["decoy"] = (rows.proteins == "") & (of_decoys != "") | rows.proteins.map(are_all_decoys).astype(bool)
    # Most of these files hold Prosit's predictions, and do not say so.
    return Identified.parsed(rows.assign(origin=Origin.UNKNOWN), peaks, path, site_modification)


def _blib(path: Path, database: sqlite3.Connection, site_modification: SiteModification) -> Identified:
    """Its arrays are little-endian, and deflated only where that made them shorter."""
    rt, mobility, unit, ccs = (
        _optional(database, "RefSpectra", name)
        for name in ("retentionTime", "ionMobility", "ionMobilityType", "collisionalCrossSectionSqA")
    )
    rows = pd.read_sql_query(
        f"""SELECT id, peptideModSeq AS peptide, precursorCharge AS charge, precursorMZ AS mz, numPeaks AS count,
            {rt} AS rt, peakMZ AS masses, peakIntensity AS heights,
            CASE WHEN {unit} = {_BLIB_INVERSE_K0} THEN {mobility} END AS ion_mobility, {ccs} AS ccs
        FROM RefSpectra LEFT JOIN RefSpectraPeaks ON RefSpectraID = id ORDER BY id""",
        database,
    )
    query = "SELECT RefSpectraId, accession FROM RefSpectraProteins JOIN Proteins ON Proteins.id = ProteinId"
    rows["proteins"] = _names(database, {"proteins", "refspectraproteins"}, query, rows.id)

    counts = rows["count"].tolist()

    def array(blob: bytes, size: int, row: int) -> np.ndarray:
        return np.frombuffer(blob if len(blob) == counts[row] * size else _inflated(blob), f"<f{size}")

    peaks = _peaks(rows, array)
    rows["decoy"] = rows.proteins.map(are_all_decoys).astype(bool)
    return Identified.parsed(
        rows.assign(rt=rows.rt.astype(float).replace(0, np.nan)), peaks, path, site_modification
    )


def _peaks(
    rows: pd.DataFrame, array: Callable[[bytes, int, int], np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Takes `masses` and `heights` out of `rows`, and adds the `problem` of each that cannot be unpacked.

    `array` unpacks a blob, given the bytes that a number takes and the row.
    """
    peaks: list[tuple[np.ndarray, np.ndarray]] = []
    problems = {}
    for row, (masses, heights) in enumerate(zip(rows.pop("masses"), rows.pop("heights"))):
        try:
            peaks.append((array(masses, 8, row), array(heights, 4, row)))
        except (zlib.error, ValueError, TypeError) as reason:
            peaks.append(NO_PEAKS)
            problems[row] = f"its peaks are missing or damaged ({reason})"
    rows["problem"] = pd.Series(problems, dtype=object)
    return peaks


def _inflated(blob: bytes) -> bytes:
    stream = zlib.decompressobj()
    content = stream.decompress(blob, _LARGEST_ARRAY_BYTES)
    if not stream.eof:
        raise ValueError("a list of peaks is cut short, or far too long")
    return content
