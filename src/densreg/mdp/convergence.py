"""Whether Gibbs chains agree.

The report quotes MAX_RHAT without NumPy, so the functions import the libraries that they use.
"""

from typing import TYPE_CHECKING

from densreg.errors import warn_caller

if TYPE_CHECKING:
    import pandas as pd

    from densreg._typing import Floats

MAX_RHAT = 1.05


def convergence(quantities: "dict[str, Floats]", n_chains: int) -> "pd.DataFrame":
    """Rank-normalised split R-hat and bulk ESS, of quantities that hold the chains end to end."""
    import numpy as np
    import pandas as pd
    from arviz_stats.base import array_stats

    chains = np.reshape(list(quantities.values()), (len(quantities), n_chains, -1))
    half = chains.shape[2] // 2
    compared = chains if n_chains > 1 else chains[..., : 2 * half].reshape(len(chains), 2, half)
    rhat, ess = np.full((2, len(chains)), np.nan)
    if compared.shape[2] >= 4:
        with np.errstate(divide="ignore", invalid="ignore"):  # a quantity may never move
            rhat, ess = array_stats.rhat(compared), array_stats.ess(chains)
    return pd.DataFrame({"rhat": rhat, "ess": ess}, pd.Index(list(quantities), name="quantity"))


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
