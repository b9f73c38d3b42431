"""Whether Gibbs chains agree.

The report quotes MAX_RHAT without NumPy, so the functions import the libraries that they use.
"""

from typing import TYPE_CHECKING

from densreg.errors import warn_caller

if TYPE_CHECKING:
    import pandas as pd

    from densreg._typing import Floats

MAX_RHAT = 1.05
_MIN_DRAWS_A_CHAIN = 8
"""ArviZ needs four in each half."""


def convergence(quantities: "dict[str, Floats]", n_chains: int) -> "pd.DataFrame":
    """Rank-normalised split R-hat and bulk ESS, of quantities that hold the chains end to end."""
    import numpy as np
    import pandas as pd
    from arviz_stats.base import array_stats

    chains = np.reshape(list(quantities.values()), (len(quantities), n_chains, -1))
    rhat, ess = np.full((2, len(chains)), np.nan)
    if chains.shape[2] >= _MIN_DRAWS_A_CHAIN:
        with np.errstate(divide="ignore", invalid="ignore"):  # a quantity may never move
            rhat, ess = np.array([_split_rhat(each) for each in chains]), array_stats.ess(chains)
    return pd.DataFrame({"rhat": rhat, "ess": ess}, pd.Index(list(quantities), name="quantity"))


def _split_rhat(chains: "Floats") -> float:
    """The worse of the bulk's and the tails' R-hat, as Vehtari and others (2021) define it.

    ArviZ's own refuses a single chain, and would halve its halves again.
    """
    import numpy as np
    from arviz_stats.base import array_stats
    from scipy.special import ndtri
    from scipy.stats import rankdata

    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    bulk_and_tails = np.array([halves, np.abs(halves - np.median(halves))])
    ranks = rankdata(bulk_and_tails.reshape(2, -1), axis=1).reshape(bulk_and_tails.shape)
    normal_scores = ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))
    return float(np.fmax(*array_stats.rhat(normal_scores, method="identity")))


def warn_of_disagreement(table: "pd.DataFrame", n_chains: int) -> None:
    from sklearn.exceptions import ConvergenceWarning

    rhat = table["rhat"]
    if rhat.isna().all():
        warn_caller(ConvergenceWarning("The chains keep too few draws to tell whether they agree."))
    elif rhat.max() > MAX_RHAT:
        message = (
            f"The {n_chains} chains disagree: R-hat is {rhat.max():.2f} for {rhat.idxmax()}, and "
            f"above {MAX_RHAT} for {sum(rhat > MAX_RHAT)} of {len(rhat)} quantities. "
            "Predictions pool them all, but one chain's results would depend on its seed. Run more "
            "sweeps, or more chains."
        )
        warn_caller(ConvergenceWarning(message))
