"""What the experts are given to predict a row from."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from densreg._typing import Floats, Singles
from densreg.density.batch import RowArrays
from densreg.io.records import stored


@stored("Context")
@dataclass(frozen=True)
class Features(RowArrays):
    """What is known of some rows before their responses, all on the standardised scale."""

    X: Annotated[Floats, "n p"]
    mean: Annotated[Floats, "n m"]
    level: Annotated[Floats, "n m"]
    """μ as a gate feature: see `Stacked.level`."""
    spread: Annotated[Floats, "n m"]
    extra_variance: Annotated[Floats, "n m"]
    """What to add for rows unlike any that were learnt from."""
    Z: Annotated[Singles, "n inputs"]
    """The network's inputs, if there is one."""

    @property
    def features(self) -> Floats:
        return np.hstack([self.X, self.level, np.log(self.spread)])

    @property
    def widening(self) -> Floats:
        """The factor by which the extra variance raises the usual one."""
        return 1 + self.extra_variance / self.spread**2

    def frame(self, target: str) -> tuple[Floats, Floats]:
        """The centre and the unit of a target, which is (y − centre)/unit."""
        centre = np.zeros_like(self.mean) if target == "y" else self.mean
        return centre, self.spread if target == "z" else np.ones_like(self.mean)
