"""The settings of `MDPRegressor`, checked."""

from dataclasses import dataclass
from typing import Any

from densreg.estimators.validation import check_count, check_flag, check_positive
from densreg.io.records import stored
from densreg.mdp.basis import KernelBasis
from densreg.mdp.design import Design
from densreg.mdp.encoding import PlainEncoding
from densreg.mdp.prior import Prior

MDP_METHODS = ("vsugs", "polya", "stick", "gibbs")
MIN_SETTING_VALUES = {
    "n_basis": 1,
    "n_components": 1,
    "warm_up": 0,
    "max_iter": 1,
    "n_starts": 1,
    "n_chains": 1,
    "n_sweeps": 1,
    "burn_in": 0,
    "thin": 1,
}


@stored("MDPSettings")
@dataclass(frozen=True)
class MDPSettings:
    """The constructor's arguments as they were when a fit or a stream began."""

    method: str
    basis: str | KernelBasis | Design
    n_basis: int
    n_components: int
    alpha: float
    prior: Prior | None
    warm_up: int
    max_iter: int
    n_starts: int
    n_chains: int
    n_sweeps: int
    burn_in: int
    thin: int
    sample_alpha: bool
    standardize: bool
    shuffle: bool
    verbose: int
    random_state: Any

    def __post_init__(self) -> None:
        if self.method not in MDP_METHODS:
            raise ValueError(f"method must be one of {list(MDP_METHODS)}, not {self.method!r}.")
        given = isinstance(self.basis, Design) or self.has_transformer
        if not given and self.basis not in ("kernel", "linear"):
            raise ValueError(
                f"basis must be 'kernel', 'linear' or a transformer, not {self.basis!r}."
            )
        if not isinstance(self.prior, Prior | None):
            raise ValueError(f"prior must be a densreg.Prior or None, not {self.prior!r}.")
        for name, least in MIN_SETTING_VALUES.items():
            check_count(name, getattr(self, name), least)
        for name in "sample_alpha", "standardize", "shuffle":
            check_flag(name, getattr(self, name))
        check_positive("alpha", self.alpha)
        if self.method == "gibbs" and self.burn_in >= self.n_sweeps:
            raise ValueError(
                f"burn_in ({self.burn_in}) must be less than n_sweeps ({self.n_sweeps}), "
                "or no draw is kept."
            )
        if self.sample_alpha and self.method != "gibbs":
            raise ValueError(f"sample_alpha needs method='gibbs', not {self.method!r}.")
        if self.n_chains > 1 and self.method != "gibbs":
            raise ValueError(f"n_chains needs method='gibbs', not {self.method!r}.")

    @property
    def encoding(self) -> PlainEncoding | None:
        return self.basis.encoding if isinstance(self.basis, Design) else None

    @property
    def has_transformer(self) -> bool:
        return hasattr(self.basis, "transform") and not isinstance(self.basis, type)

    @property
    def learns_from_rows(self) -> bool:
        """Whether the scaling or the basis must see rows before any is learnt."""
        if isinstance(self.basis, Design):
            return False
        return self.standardize or not (
            self.basis == "linear" or isinstance(self.basis, KernelBasis)
        )
