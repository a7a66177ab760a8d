"""What a user should know when the site modification does not suit a library or a model."""

import logging
from pathlib import Path

from phosdia.chemistry.modifications import ACETYL, GLYGLY
from phosdia.chemistry.peptides import Peptides
from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification

log = logging.getLogger(__name__)

_PRESETS = {"glygly": SiteModification(GLYGLY, "K"), "acetyl": SiteModification(ACETYL, "K")}
# A library in which more than this share of the entries has a modification is of enriched samples. Judgement.
_ENRICHED_SHARE = 0.2


def note_site_modification_of_library(path: Path, peptides: Peptides) -> None:
    """A library without any phosphate may well be a proteome's, so that alone is not worth a note."""
    sought = peptides.site_modification
    if peptides.modified_sites().any():
        return
    if not sought.is_phosphate:
        log.warning("No entry of %s carries %s, so it gives no sites.", path, sought.name)
    for preset, other in _PRESETS.items():
        if (share := (peptides.localising(other).modified_site_counts() > 0).mean()) > _ENRICHED_SHARE:
            log.warning(
                "%.0f%% of the entries of %s carry %s, which is not localised, as the site modification is %s. "
                "To get its sites, give --preset %s.",
                100 * share, path, other.name, sought, preset,
            )  # fmt: skip


def note_untrained_modification(site_modification: SiteModification, model: str) -> None:
    """What a user's own model was trained on is for them to know."""
    is_trained = site_modification.is_phosphate and set(site_modification.acceptors) <= set(
        PHOSPHORYLATION.acceptors
    )
    if not is_trained and model in ("", "default", "fast"):
        log.warning(
            "The shipped models were not trained on %s, and know only its atoms and its mass. Its ions have the "
            "right m/z, but their intensities and the retention times are rough. A second pass "
            "fine-tunes the models on your runs.",
            site_modification,
        )
