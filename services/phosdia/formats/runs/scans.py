"""Scans as the readers yield them, and a whole run as flat arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from phosdia import ragged
from phosdia.errors import InputError


class Scan(NamedTuple):
    """An MS1 scan has no isolation window; an MS2 scan that states none has NaN bounds.

    With `mobility`, which is each point's 1/K0, a profile scan is a timsTOF's ion events.
    """

    level: int
    rt_s: float
    mz: np.ndarray
    intensity: np.ndarray
    lower_mz: float = 0.0
    upper_mz: float = 0.0
    faims_v: float = 0.0
    is_profile: bool = False
    mobility: np.ndarray | None = None
    lower_mobility: float = 0.0  # the range in which the window was open; both are 0 if that is not known
    upper_mobility: float = 0.0


class Unused(StrEnum):
    """Why a scan is not searched. Each is a clause for a note."""

    HIGHER_LEVEL = "they are neither MS1 nor MS2"
    NEGATIVE = "they are of negative ions"
    MULTIPLEXED = "they isolate several windows at once (MSX)"
    NOT_DIAPASEF = "they are frames of another method than diaPASEF"


class Selected(NamedTuple):
    """An MS2 scan of DDA. A charge that is not stated is 0."""

    name: str
    rt_s: float
    mz: np.ndarray
    intensity: np.ndarray
    precursor_mz: float
    charge: int


class ScanError(Exception):
    """A scan that cannot be used. The reader adds the file and the place."""

    def __init__(self, reason: str, cure: str = "Convert the raw file again.", code: str = "BAD_RUN") -> None:
        super().__init__(reason)
        self.cure, self.code = cure, code

    def at(self, place: object) -> InputError:
        return InputError(self.code, f"{place}: {self}. {self.cure}")


def multiplexed() -> ScanError:
    reason = "it isolates several windows at once (MSX)"
    return ScanError(reason, "Convert it with msconvert's demultiplex filter.", "UNSUPPORTED_RUN")


_SEARCH_ELSEWHERE = "Search it with DIA-NN or Spectronaut, and give their report to `phosdia stats`."


def drift_time() -> ScanError:
    reason = "it has ion mobility as a drift time, and phosdia searches only a timsTOF's 1/K0"
    return ScanError(reason, _SEARCH_ELSEWHERE, "UNSUPPORTED_RUN")


def diagonal_method() -> ScanError:
    reason = "its isolation window moves with mobility (a diagonal method, such as synchro-PASEF)"
    return ScanError(f"{reason}, which phosdia does not search", _SEARCH_ELSEWHERE, "UNSUPPORTED_RUN")


def uncombined_mobility() -> ScanError:
    cure = "If it is from a timsTOF, give its .d folder, or mzML from msconvert --combineIonMobilitySpectra."
    return ScanError("it has a spectrum for each step of ion mobility", cure, "UNSUPPORTED_RUN")


_HEADERS = ("level", "rt_s", "lower_mz", "upper_mz", "faims_v", "lower_mobility", "upper_mobility")


@dataclass(frozen=True)
class Run:
    """Scan i owns the centroids `starts[i]:starts[i + 1]`, in order of m/z and all above zero."""

    level: np.ndarray
    rt_s: np.ndarray
    lower_mz: np.ndarray
    upper_mz: np.ndarray
    faims_v: np.ndarray
    lower_mobility: np.ndarray
    upper_mobility: np.ndarray
    starts: np.ndarray
    mz: np.ndarray  # float32
    intensity: np.ndarray  # float32
    mobility: np.ndarray  # float32, in 1/K0; 0 in a scan that has none, and empty if no scan has any
    unused: Counter[str] = field(default_factory=Counter)  # the file's other scans, by `Unused`

    def without_centroids(self) -> "Run":
        """The scans' headers, and in `starts` how many centroids each had."""
        nothing = np.zeros(0, np.float32)
        return replace(self, mz=nothing, intensity=nothing, mobility=nothing)

    @classmethod
    def from_scans(cls, read: Sequence[Scan | Unused]) -> "Run":
        scans = [scan for scan in read if isinstance(scan, Scan)]
        unused = Counter(scan.value for scan in read if isinstance(scan, Unused))
        peaks = [_centroids(scan) for scan in scans]
        nothing = np.zeros(0, np.float32)
        starts = ragged.starts_of(np.array([len(mz) for mz, _, _ in peaks], np.int64))
        with np.errstate(over="ignore", invalid="ignore"):
            mz = np.concatenate([nothing, *(mz for mz, _, _ in peaks)], dtype=np.float32)
            intensity = np.concatenate([nothing, *(height for _, height, _ in peaks)], dtype=np.float32)
        mobility = _joined_mobility([(len(mz), own) for mz, _, own in peaks])
        if not all(
            values.min(initial=1) > 0 and values.max(initial=1) < np.inf for values in (mz, intensity)
        ):
            real = (intensity > 0) & (intensity < np.inf) & (mz > 0) & (mz < np.inf)
            starts, mz, intensity = ragged.starts_of(real)[starts], mz[real], intensity[real]
            mobility = mobility[real] if len(mobility) else mobility
        if not np.isin(np.flatnonzero(mz[1:] < mz[:-1]) + 1, starts).all():
            order = np.lexsort((mz, ragged.owners(starts)))
            mz, intensity = mz[order], intensity[order]
            mobility = mobility[order] if len(mobility) else mobility
        headers = {name: np.array([getattr(scan, name) for scan in scans], float) for name in _HEADERS}
        headers["level"] = headers["level"].astype(np.int8)
        return cls(**headers, starts=starts, mz=mz, intensity=intensity, mobility=mobility, unused=unused)

    @classmethod
    def concatenate(cls, parts: Sequence["Run"]) -> "Run":
        starts = ragged.starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
        names = (*_HEADERS, "mz", "intensity")
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        columns["mobility"] = _joined_mobility([(len(part.mz), part.mobility) for part in parts])
        return cls(starts=starts, unused=sum((part.unused for part in parts), Counter()), **columns)


def _centroids(scan: Scan) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    if not scan.is_profile or not len(scan.mz):
        return scan.mz, scan.intensity, scan.mobility
    if scan.mobility is None:
        return *centroid(scan.mz, scan.intensity), None
    # Numba is slow to import, and most files do not need it.
    from phosdia.formats.runs.ion_clouds import centroid_clouds

    return centroid_clouds(scan.mz, scan.intensity, scan.mobility)


def _joined_mobility(parts: Sequence[tuple[int, np.ndarray | None]]) -> np.ndarray:
    """Each part is a number of centroids, and their mobilities if they have any."""
    if not any(own is not None and len(own) for _, own in parts):
        return np.zeros(0, np.float32)
    filled = [np.zeros(count) if own is None or not len(own) else own for count, own in parts]
    return np.concatenate(filled, dtype=np.float32)


def centroid(mz: np.ndarray, intensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each local maximum of a profile scan, at the vertex of a Gaussian through it and its neighbours."""
    with np.errstate(invalid="ignore"):
        mz, intensity = mz.astype(float), intensity.astype(float)
    if (mz[1:] < mz[:-1]).any():
        order = np.argsort(mz, kind="stable")
        mz, intensity = mz[order], intensity[order]
    top = np.flatnonzero((intensity[1:-1] > intensity[:-2]) & (intensity[1:-1] >= intensity[2:])) + 1
    top = top[intensity[top] > 0]
    left, right = mz[top - 1] - mz[top], mz[top + 1] - mz[top]
    with np.errstate(divide="ignore", invalid="ignore"):
        slope_left = np.log(intensity[top - 1] / intensity[top]) / left
        slope_right = np.log(intensity[top + 1] / intensity[top]) / right
        shift = (slope_right * left - slope_left * right) / (2 * (slope_right - slope_left))
    # Beside a zero, or a gap where zeros were dropped, the apex point is the best that we know.
    regular = np.isfinite(shift) & (right < -2 * left) & (-left < 2 * right)
    return mz[top] + np.where(regular, shift, 0.0), intensity[top]
