"""pepXML, as the search engines and the Trans-Proteomic Pipeline write it."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phosdia.chemistry.masses import ELEMENTS, PROTON, RESIDUE_MASS
from phosdia.chemistry.modifications import N_TERMINUS, find_modification
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.fdr import q_values
from phosdia.formats.accounting import note_left_out
from phosdia.formats.files import first_bytes, glance, open_bytes, refuse_entities
from phosdia.formats.library import Library
from phosdia.formats.odd_entries import sound_entries
from phosdia.formats.protein_names import accession_in, is_decoy_name
from phosdia.formats.results.matches import library_of_matches
from phosdia.formats.results.reports import MAX_Q

log = logging.getLogger(__name__)

_LEAST_PROBABILITY = 0.9
# In order of preference, with the sign that makes higher better.
_SCORES = {"expect": -1, "EValue": -1, "hyperscore": 1, "xcorr": 1, "xcorr_score": 1, "ionscore": 1}


def read_pepxml(path: Path, site_modification: SiteModification = PHOSPHORYLATION) -> Library:
    hits = confident_hits(path)
    return library_of_matches(hits, path, lambda row: f"spectrum {hits.spectrum[row]}", site_modification)


def is_pepxml(path: Path) -> bool:
    text = glance(first_bytes(path)).lstrip()
    return text.startswith("<") and "msms_pipeline_analysis" in text


def confident_hits(path: Path) -> pd.DataFrame:
    """Each spectrum's first hit, if it passes PeptideProphet, a stated q-value, or competition with the decoys."""
    from lxml import etree

    refuse_entities(first_bytes(path), path, "BAD_LIBRARY")
    hits: list[dict[str, Any]] = []
    spectra: list[str] = []
    problems = {}
    try:
        with open_bytes(path) as file:
            queries = etree.iterparse(file, tag="{*}spectrum_query", resolve_entities=False, no_network=True)
            for _, query in queries:
                spectra.append(query.get("spectrum", ""))
                try:
                    hits.extend(_first_hit(query))
                except (LookupError, ValueError, TypeError, OverflowError) as reason:
                    problems[len(spectra) - 1] = f"its hit is malformed ({reason!s:.150})"
                query.clear()
    except (etree.XMLSyntaxError, LookupError, ValueError) as reason:
        message = f"{path}, after hit {len(hits)}: it is cut or malformed ({reason!s:.150}). Export it again."
        raise InputError("BAD_LIBRARY", message) from None
    sound = sound_entries(path, len(spectra), problems, lambda row: f"spectrum {spectra[row]}", "spectrum")
    note_left_out(path, len(sound) - len(hits), "spectrum", "they have no hit")
    matches = pd.DataFrame(hits).assign(site_probability=np.nan)
    if hits:
        is_confident = _is_confident(matches, path)
        note_left_out(path, int(matches.decoy.sum()), "hit", "they are decoys")
        doubt = f"their probability is under {_LEAST_PROBABILITY:g}, or their q-value over {MAX_Q:g}"
        note_left_out(path, int((~is_confident & ~matches.decoy).sum()), "hit", doubt)
        matches = matches[is_confident & ~matches.decoy]
    return matches


def _is_confident(matches: pd.DataFrame, path: Path) -> np.ndarray:
    if matches.probability.notna().any():
        return (matches.probability >= _LEAST_PROBABILITY).to_numpy()
    if matches.q.notna().any():
        return (matches.q <= MAX_Q).to_numpy()
    if matches.decoy.any() and matches.score.notna().all():
        return q_values(matches.score.to_numpy(), matches.decoy.to_numpy()) <= MAX_Q
    log.warning("%s has no probabilities, q-values or decoys, so every first hit was taken.", path)
    return np.ones(len(matches), bool)


def _first_hit(query: Any) -> Iterator[dict[str, Any]]:
    for hit in sorted(query.iter("{*}search_hit"), key=lambda hit: int(hit.get("hit_rank", 1)))[:1]:
        scores = {score.get("name"): score.get("value") for score in hit.iter("{*}search_score")}
        verdicts = [*hit.iter("{*}interprophet_result"), *hit.iter("{*}peptideprophet_result")]
        proteins = [own.get("protein") or "?" for own in (hit, *hit.iter("{*}alternative_protein"))]
        targets = [accession_in(name) for name in proteins if not is_decoy_name(name)]
        charge = int(query.attrib["assumed_charge"])
        yield {
            "spectrum": query.get("spectrum", ""),
            "run": query.get("spectrum", "").rsplit(".", 3)[0],
            "scan": int(scan) if (scan := query.get("start_scan", "")).isdecimal() else -1,
            "peptide": _peptide(hit),
            "charge": charge,
            "mz": float(hit.get("calc_neutral_pep_mass", "nan")) / max(charge, 1) + PROTON,
            "rt": float(query.get("retention_time_sec", "nan")) / 60,
            "ion_mobility": query.get("ion_mobility"),  # MSFragger's addition to the format
            "score": next(
                (sign * float(scores[name]) for name, sign in _SCORES.items() if name in scores), np.nan
            ),
            "probability": float(verdicts[0].attrib["probability"]) if verdicts else np.nan,
            "q": float(scores.get("percolator_qvalue", scores.get("q-value", "nan"))),
            "proteins": ";".join(dict.fromkeys(targets)),
            "genes": "",
            "decoy": not targets,
        }


def _peptide(hit: Any) -> str:
    residues = ["", *hit.attrib["peptide"]]
    for info in hit.iter("{*}modification_info"):
        if mass := info.get("mod_nterm_mass"):
            residues[0] = _token(float(mass) - ELEMENTS["H"], N_TERMINUS)
        for modified in info.iter("{*}mod_aminoacid_mass"):
            letter = residues[position := int(modified.attrib["position"])][0]
            residues[position] += _token(
                float(modified.attrib["mass"]) - RESIDUE_MASS[ord(letter) % 256], letter
            )
    return "".join(residues)


def _token(shift: float, site: str) -> str:
    """Some engines round a modification's mass before they add the residue's."""
    try:
        return f"[UniMod:{find_modification(f'{shift:+.3f}', site).unimod}]"
    except ValueError:
        return f"[{shift:+.1f}]"
