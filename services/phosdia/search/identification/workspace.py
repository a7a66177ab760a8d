"""What the kernels that describe one candidate peak hand to one another."""

from typing import NamedTuple

import numpy as np

from phosdia.chemistry.notation import MAX_LENGTH
from phosdia.search.extraction.backbones import FRAGMENTS_AN_ISOMER, IONS_A_BACKBONE
from phosdia.search.extraction.evidence import MAX_SCANS
from phosdia.search.extraction.lanes import TRACE_ROWS

# The columns of `Workspace.fits`: what `evidence.fit_trace` gives, and the chance that `lanes.extract` does.
HEIGHT, COSINE, SEEN, CHANCE = range(4)


class Workspace(NamedTuple):
    """Arrays that are filled anew for each peak. A slot is an ion's place among its backbone's."""

    traces: np.ndarray  # by slot; the last slot stays empty, for fragments that have none
    fits: np.ndarray  # by slot
    slot_scores: np.ndarray
    slots: np.ndarray  # of the best isomer's fragments
    expected: np.ndarray  # those fragments' library intensities, as the isolation window changes them
    consensus: np.ndarray  # by scan, the weighted sum of their traces
    by_span: np.ndarray  # log odds, indexed as `Backbones.fragment_span`
    profile: np.ndarray  # the bell in the peak's own lane
    other_profile: np.ndarray  # and in whichever other lane is being read
    spare_trace: np.ndarray
    spare_scans: np.ndarray

    @classmethod
    def empty(cls) -> "Workspace":
        def zeros(*shape: int) -> np.ndarray:
            return np.zeros(shape, np.float32)

        return cls(
            traces=zeros(IONS_A_BACKBONE + 1, TRACE_ROWS, MAX_SCANS),
            fits=zeros(IONS_A_BACKBONE + 1, CHANCE + 1),
            slot_scores=zeros(IONS_A_BACKBONE),
            slots=np.zeros(FRAGMENTS_AN_ISOMER, np.int64),
            expected=zeros(FRAGMENTS_AN_ISOMER),
            consensus=zeros(MAX_SCANS),
            by_span=zeros(2 * MAX_LENGTH + 1),
            profile=zeros(MAX_SCANS),
            other_profile=zeros(MAX_SCANS),
            spare_trace=zeros(TRACE_ROWS, MAX_SCANS),
            spare_scans=zeros(MAX_SCANS),
        )


class Isomer(NamedTuple):
    """The library entry that fits a peak best, with its strongest fragments."""

    precursor_mz: float
    precursor_charge: int
    residue_mass: np.ndarray
    # By fragment:
    mz: np.ndarray
    charge: np.ndarray
    intensity: np.ndarray
    span: np.ndarray
