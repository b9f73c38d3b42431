"""The nearest simulations of discrete statistics, as many as their frequencies allow.

Where the prior predictive changes quickly, as it does near a small scale, far simulations
misrepresent a candidate. Its very nearest ones show that: fewer neighbours predict them better.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from densreg._arrays import row_codes
from densreg._typing import Floats, Ints
from densreg.priorcheck.margins import rounded
from densreg.priorcheck.routes import NeighbourRoute

_NARROWED_SHARES = (1, 1 / 4, 1 / 16)  # of the neighbours, among which a candidate chooses
_JUDGES_SHARE = 1 / 48  # the nearest share of them, by whose likelihood it does
_WIDER_DRAWS = 100  # the weight of the next wider sample's frequencies, beside a sample's own


@dataclass(frozen=True, eq=False)
class NarrowingRoute(NeighbourRoute):
    def samples(self, candidates: pd.DataFrame) -> Iterator[Floats]:
        for rows in self._neighbours(candidates):
            yield self.statistics[rows[: self._best_size(self._codes[rows])]]

    def _places(self, hyper: pd.DataFrame) -> Floats:
        # At a bound all neighbours lie on one side, so stretch the box there to keep them close.
        unit = self.space.to_unit(hyper)
        return np.cbrt(unit) - np.cbrt(1 - unit)

    def _best_size(self, codes: Ints) -> int:
        judges = codes[: int(_JUDGES_SHARE * len(codes)) + 1]
        sizes = [max(int(share * len(codes)), len(judges)) for share in _NARROWED_SHARES]
        chances, scores = self._pooled[judges], []
        for size in sizes:
            # p = (count − 1 + w p_wider)/(size − 1 + w), which leaves each judge out
            others = np.bincount(codes[:size])[judges] - 1
            chances = (others + _WIDER_DRAWS * chances) / (size - 1 + _WIDER_DRAWS)
            scores.append(np.log(chances).sum())
        return sizes[np.argmax(scores)]

    @cached_property
    def _codes(self) -> Ints:
        return row_codes(rounded(self.statistics))

    @cached_property
    def _pooled(self) -> Floats:
        return np.bincount(self._codes) / len(self._codes)
