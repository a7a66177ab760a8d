"""Read a table of quantities in any layout, and account for each of its rows, columns and runs."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from phosdia.chemistry.site_modification import PHOSPHORYLATION, SiteModification
from phosdia.errors import InputError
from phosdia.formats.accounting import listed, note_left_out, note_unused
from phosdia.formats.quantities import screening
from phosdia.formats.quantities.channels import (
    channels_as_features,
    channels_as_runs,
    named_channels,
)
from phosdia.formats.quantities.features import describe_precursors, describe_sites
from phosdia.formats.quantities.layouts.recognition import recognise
from phosdia.formats.quantities.long_tables import LongTable
from phosdia.formats.quantities.measurements import Measurements
from phosdia.formats.quantities.repeats import with_repeats_apart
from phosdia.formats.quantities.values import as_intensities, as_probabilities
from phosdia.formats.quantities.wide_tables import WideTable
from phosdia.formats.run_names import sample_name

log = logging.getLogger(__name__)

Purpose = Literal["sites", "proteins", "changes"]


class QuantityTable:
    """It is read in two steps, since a design is matched against its `names`, and then says which runs to read.

    The `purpose` is what the table was given for. `changes` are log2 fold changes, whose "runs" are comparisons.
    """

    def __init__(
        self, path: Path, purpose: Purpose = "sites", site_modification: SiteModification = PHOSPHORYLATION
    ) -> None:
        self.path, self._purpose, self._site_modification = path, purpose, site_modification
        self.layout, header = recognise(path, site_modification)
        if purpose == "changes" and (self.layout.is_long or self.layout.level == "precursor"):
            cure = "Give a row to each site and a column to each comparison."
            raise InputError(
                "BAD_TABLE", f"{path} is {self.layout.name}, and no fold changes of sites. {cure}"
            )
        self._shape = (
            LongTable(path, self.layout, header)
            if self.layout.is_long
            else WideTable(path, self.layout, header, holds_changes=purpose == "changes")
        )
        self._describe_rows()
        self._channels = sorted(set(self._features.channel) - {""})
        self._samples = {
            sample_name(run, channel): (run, channel)
            for run in self._shape.runs
            for channel in self._channels
        }

    @property
    def names(self) -> list[str]:
        """All that a design may call a run."""
        return [*self._shape.runs, *self._shape.other_names, *self._samples]

    def conditions(self) -> dict[str, str]:
        """Of each run, if the table states them."""
        return self._shape.conditions()

    def read(self, names: Sequence[str] = (), scale: str = "detect") -> Measurements:
        """Of the runs with these `names`, or else of all. `scale` is the setting statistics.matrix_scale."""
        samples = [self._samples[name] for name in names if name in self._samples]
        if 0 < len(samples) < len(names):
            cure = f"Name each with its channel, as {sample_name(*samples[0])!r} is, or none."
            raise InputError(
                "BAD_DESIGN", f"The design names only some runs of {self.path} with a channel. {cure}"
            )
        measured = self._measure(list(dict.fromkeys(run for run, _ in samples)) or names, scale)
        if names:
            asked = {self._shape.run_of(name) for name in measured.runs}
            unasked = [run for run in self._shape.runs if run not in asked]
            if samples:
                unasked += [
                    name for name, own in self._samples.items() if own[0] in asked and own not in samples
                ]
            note_unused(self.path, unasked, "run", "they are not in the design")
        if self._channels and names and not samples:
            measured = self._with_channels_tested_apart(measured)
        elif self._channels:
            every_sample = [(run, channel) for run in measured.runs for channel in self._channels]
            measured = channels_as_runs(measured, samples or every_sample)
        if empty := [run for run, count in zip(measured.runs, _counts(measured)) if not count]:
            log.warning("%s has no usable quantity for %s.", self.path, listed(empty))
        return measured

    def _describe_rows(self) -> None:
        """Screens the rows, and finds each one's feature."""
        table = self._shape.measured(screening.without_flagged(self._shape.table, self._site_modification))
        is_of_proteins = self._purpose == "proteins" or self.layout.level == "protein"
        table = screening.without_doubted(
            table, screening.Q_VALUES_FOR_PROTEINS if is_of_proteins else screening.Q_VALUES_FOR_SITES
        )
        feature = self._shape.feature_numbers(table)
        firsts = table.take(np.unique(feature, return_index=True)[1])
        is_of_precursors = self.layout.level == "precursor"
        features = (
            describe_precursors(firsts, self._site_modification)
            if is_of_precursors
            else describe_sites(firsts, self.layout, self._site_modification)
        )
        faults = features.pop("fault")
        for fault in faults[faults != ""].unique():
            is_faulty = (faults == fault).to_numpy()[feature]
            table, feature = screening.without(table, is_faulty, fault), feature[~is_faulty]
        features["channel"] = named_channels(features.channel[faults == ""]).reindex(
            features.index, fill_value=""
        )
        self._table, self._features, self._feature_of_row = table, features, feature

    def _measure(self, names: Sequence[str], scale: str) -> Measurements:
        table = self._table
        runs, cells = self._shape.cells(table, names)
        is_normalised = self.layout.is_long and self.layout.level == "precursor" and "quantity" in cells
        if not self.layout.is_long:
            if self._purpose != "changes":
                cells = cells.assign(quantity=as_intensities(cells.quantity.to_numpy(), scale, self.path))
                cells = cells[cells.quantity.notna()]
            if len(empty := np.flatnonzero(np.bincount(cells.row, minlength=len(table)) == 0)):
                reason = "they have no quantity in the runs that are used"
                note_left_out(self.path, len(empty), "row", reason, table.place(int(empty[0])))
        if cells.empty:
            raise screening.nothing_left(table, f"it has no quantity for {listed(runs)}")
        cells = _with_raw_quantities(cells).assign(feature=self._feature_of_row[cells.row])
        if "probability" in cells:
            cells["probability"] = as_probabilities(cells.probability.to_numpy(), self.path)
        measured = Measurements(
            self.path, self.layout, self._features, runs, cells, is_normalised, self._site_modification
        )
        if "multiplicity" in cells:
            of_row = self._features.Multiplicity.to_numpy()[cells.feature]
            stated = cells.pop("multiplicity").to_numpy(float)
            measured = measured.with_features_split(
                "Multiplicity", np.where(np.isnan(stated), of_row, stated).astype(int)
            )
        return with_repeats_apart(_with_measured_features_only(measured), table.place)

    def _with_channels_tested_apart(self, measured: Measurements) -> Measurements:
        channels, example = listed(self._channels), sample_name(measured.runs[0], self._channels[0])
        if self._purpose == "proteins":
            raise InputError(
                "BAD_DESIGN",
                f"{self.path} has the channels {channels}. Say in the proteins' design which to use, with runs "
                f"such as {example!r}.",
            )
        log.warning(
            "%s has the channels %s. A site is tested apart in each, and its name ends in the channel unless "
            "that is the light one. Kinases and pathways are scored on them all. To choose or compare channels, "
            "name the design's runs like %r.",
            self.path,
            channels,
            example,
        )
        return channels_as_features(measured)


def _with_raw_quantities(cells: pd.DataFrame) -> pd.DataFrame:
    """Spectronaut's quantity is the raw one times its factor."""
    if "quantity" not in cells:
        return cells.assign(quantity=cells["raw quantity"])
    if "normalisation factor" in cells and (cells["normalisation factor"] > 0).any():
        factor = cells["normalisation factor"]
        cells = cells.assign(**{"raw quantity": cells.quantity / factor.where(factor > 0)})
    return cells.drop(columns="normalisation factor", errors="ignore")


def _with_measured_features_only(measured: Measurements) -> Measurements:
    own = replace(measured, features=measured.features.assign(number=np.arange(len(measured.features))))
    own = own.with_features_joined(["number"])
    return replace(own, features=own.features.drop(columns="number"))


def _counts(measured: Measurements) -> np.ndarray:
    return np.bincount(measured.cells.run, minlength=len(measured.runs))
