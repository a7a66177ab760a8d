"""What a run's confident results say of a pair before its own peak is looked at.

A sample favours some numbers of phosphates, charges and missed cleavages, some motifs and known sites, and above all
some proteins. A logistic regression tells the confident targets from the best decoys by these alone. All of them are
the target's, and its decoy gets the same, so they make neither of a pair likelier to survive than the other.
"""

import numpy as np
import pandas as pd

from phosdia import ragged
from phosdia.chemistry.masses import is_one_of
from phosdia.formats.search_space import Pairs, Space
from phosdia.parallel import chunks
from phosdia.search.learning import fit_logistic
from phosdia.search.screen import tunables

_PAIRS_AT_ONCE = 20_000


def prior_log_odds(space: Space, pairs: np.ndarray, confident: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """For the `pairs`, from the numbers of those whose target is `confident` and those whose decoy did best."""
    if min(len(confident), len(chance)) < tunables.FEWEST_FOR_PRIORS:
        return np.zeros(len(pairs), np.float32)
    describe = _Describer(space, confident)
    examples = np.concatenate([confident, chance])
    model = fit_logistic(
        describe(examples), np.arange(len(examples)) < len(confident), ridge=tunables.PRIOR_RIDGE
    )
    return np.concatenate([model(describe(pairs[part])) for part in chunks(len(pairs), _PAIRS_AT_ONCE)])


class _Describer:
    """A pair never counts for itself, and a sequence never for its own protein."""

    def __init__(self, space: Space, confident: np.ndarray) -> None:
        forms = Pairs.numbered(confident).form
        found = pd.DataFrame({"family": space["family"][forms], "protein": space["protein"][forms]})
        self._space, self._confident = space, pd.Index(confident)
        self._backbones_of_family = found.family.value_counts()
        self._forms_of_protein = np.bincount(space["protein"])
        self._families_of_protein = np.bincount(
            found.drop_duplicates("family").protein, minlength=len(self._forms_of_protein)
        )

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        space, pairs = self._space, Pairs.numbered(numbers)
        protein, missed = space["protein"][pairs.form], space["missed_cleavages"][pairs.form]
        of_family = self._backbones_of_family.reindex(space["family"][pairs.form], fill_value=0).to_numpy()
        other_forms = of_family - (self._confident.get_indexer(numbers) >= 0)
        other_peptides = np.maximum(self._families_of_protein[protein] - (of_family > 0), 0)
        peptides, has_phosphate = space.peptides(pairs.form), pairs.phosphates > 0

        def count(is_wanted: np.ndarray) -> np.ndarray:
            return ragged.sums(is_wanted, peptides.starts)

        is_before_proline = is_one_of(peptides.residues, "ST") & np.roll(peptides.residues == ord("P"), -1)
        is_before_proline[peptides.starts[1:] - 1] = False
        motifs = np.minimum(count(is_before_proline), 3)
        acids = count(is_one_of(peptides.residues, "DE")) / peptides.lengths
        serines = count(peptides.residues == ord("S")) / peptides.lengths
        spare_protons = pairs.charge - count(is_one_of(peptides.residues, "HKR"))
        known = space["known_sites"][pairs.form]
        columns = [
            *(pairs.phosphates >= least for least in (1, 2, 3)),
            *(pairs.charge >= least for least in (2, 3, 4)),
            *(spare_protons >= least for least in (0, 1, 2, 3)),
            *(missed >= least for least in (1, 2)),
            space["variable"][pairs.form],
            space["n_terminal"][pairs.form] > 0,
            peptides.lengths,
            np.log(peptides.lengths),
            np.log(space.mz(pairs)),
            *(has_phosphate * values for values in (missed, motifs > 0, motifs, acids, serines)),
            (pairs.phosphates > 1) * motifs,
            known > 0,
            *(has_phosphate * values for values in (known > 0, known >= pairs.phosphates, np.log1p(known))),
            other_forms > 0,
            np.log1p(other_forms),
            other_peptides > 0,
            np.log1p(other_peptides),
            np.log(self._forms_of_protein[protein]),
        ]
        return np.column_stack([np.asarray(column, np.float32) for column in columns])
