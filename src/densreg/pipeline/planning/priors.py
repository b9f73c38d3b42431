"""The searches for a prior: their pieces, and the settings and costs of their jobs."""

from dataclasses import dataclass
from math import ceil

from densreg.pipeline.hashing import slug
from densreg.pipeline.planning.config import READING_KEYS, Config, pick
from densreg.pipeline.planning.jobs import Cost
from densreg.priorcheck import sizes

BIOASSAY_FOLDER = "bioassay/default"
BIOASSAY_SIMULATOR = "densreg.priorcheck.bioassay:simulate"
STAGES = ("base", "pilot", "box")

_DEFAULTS = {"random_state": 0, "n_pieces": 4}
_OWN_KEYS = ("simulate", "files", "observed", "n_pieces", *READING_KEYS)
_SIZES = {
    "n_base_draws": sizes.N_BASE_DRAWS,
    "n_simulations": sizes.N_SIMULATIONS,
    "batch_size": sizes.BATCH_SIZE,
    "n_neighbors": sizes.SAMPLE_SIZE,
}
_MIN_CANDIDATES_A_PIECE = 500  # as each one fits the regression


@dataclass(frozen=True)
class PriorSearch:
    key: str
    """Where the config has it."""
    entry: Config
    seconds: float = 1e-3
    """The time that is allowed for one simulation."""

    def settings(self, **more: object) -> Config:
        arguments = {key: value for key, value in self.entry.items() if key not in _OWN_KEYS}
        code = {"simulate": self.entry["simulate"]}
        if "files" in self.entry:
            code["declared"] = self.entry["files"]
        return {"key": self.key, **code, "arguments": arguments, **more}

    def check_settings(self) -> Config:
        reading = pick(self.entry, *READING_KEYS)
        return {"key": self.key, "reading": reading, **pick(self.entry, "bandwidth")}

    def figure_settings(self) -> Config:
        base, logged = self.entry["base"], self.entry.get("log_scale", [])
        return {
            "base": {name: base[name] for name in self.entry["bounds"]},
            "log_scale": [logged] if isinstance(logged, str) else logged,
        }

    def affecting(self, stage: str) -> Config:
        """The settings on which a stage's numbers depend: one of STAGES, or "scores"."""
        entry = self.entry
        shared = pick(entry, "simulate", "on_failure", "batch_size", "random_state")
        if stage == "base":  # the bounds give the order of the simulator's columns
            return shared | pick(entry, "base", "n_base_draws") | {"names": list(entry["bounds"])}
        if stage in STAGES:
            return shared | pick(entry, "bounds", "log_scale", "n_simulations")
        ignored = ("n_jobs", "verbose", "files", "observed", *READING_KEYS)
        return {key: entry[key] for key in sorted(entry) if key not in ignored}

    def n_pieces(self, stage: str) -> int:
        """None of them is empty."""
        if stage == "scores":
            most = ceil(self._n_candidates / (1 if self._is_direct else _MIN_CANDIDATES_A_PIECE))
        else:
            most = ceil(self._n_rows(stage) / self._size("batch_size"))
        return min(self.entry["n_pieces"], most)

    def cost(self, stage: str) -> Cost:
        """Of one piece, or with "gather" of the job that joins the scores."""
        if stage in STAGES:
            rows = self._n_rows(stage)
            return Cost(300 + 1e-4 * rows, 5 + self.seconds * rows / self.n_pieces(stage))
        scored = (
            self._n_candidates / self.n_pieces("scores") if stage == "scores" else sizes.N_PILOTS
        )
        each = 0.02 + self._is_direct * self.seconds * self._size("n_neighbors")
        rows = self._n_rows("pilot") + self._n_rows("box")
        return Cost(400 + 1e-3 * rows, 30 + 5e-5 * rows + each * scored)

    @property
    def _is_direct(self) -> bool:
        return self.entry.get("method") == "direct"

    @property
    def _n_candidates(self) -> int:
        n_axes, candidates = len(self.entry["bounds"]), self.entry.get("candidates")
        if candidates:
            return candidates if isinstance(candidates, int) else len(candidates)
        if "grid" in self.entry or n_axes <= 2:
            return min(self.entry.get("grid", sizes.GRID_SIZE) ** n_axes, sizes.MAX_CANDIDATES)
        return sizes.N_SOBOL

    def _n_rows(self, stage: str) -> int:
        if stage == "base":
            return self._size("n_base_draws")
        size = 0 if self._is_direct else self._size("n_simulations")
        return sizes.pilot_size(size) if stage == "pilot" else size - sizes.pilot_size(size)

    def _size(self, key: str) -> int:
        return self.entry.get(key, _SIZES[key])


def folder_of(name: str) -> str:
    return f"priors/{slug(name)}"


def read_priors(config: Config) -> dict[str, PriorSearch]:
    """By their folders in the results: the user's, and the bioassay with the library's defaults."""
    searches = {
        folder_of(name): PriorSearch(f"priors.{name}", _DEFAULTS | entry)
        for name, entry in config["priors"].items()
    }
    if (bioassay := config["bioassay"]) and _library_takes(bioassay):
        searches[BIOASSAY_FOLDER] = _bioassay_search(bioassay)
    return searches


def paper_settings(bioassay: Config, method: str = "adjusted", **more: object) -> Config:
    """Those of a job that searches by the paper's method, or by one of its two rivals."""
    own = pick(bioassay, "n_neighbors", "model")
    return _bioassay_search(bioassay, method=method, **own).settings(paper=True, **more)


def _bioassay_search(bioassay: Config, **arguments: object) -> PriorSearch:
    shared = ("base", "bounds", "grid", "gamma", "n_simulations", "n_base_draws", "n_pieces")
    own = {"simulate": BIOASSAY_SIMULATOR, "random_state": bioassay["seed"], **arguments}
    return PriorSearch("bioassay", own | pick(bioassay, *shared), 1e-5)


def _library_takes(bioassay: Config) -> bool:
    """The paper's method allows settings that `weak_informativity` refuses."""
    base, n_simulations = bioassay["base"], bioassay["n_simulations"]
    n_neighbors = sizes.default_neighbors(n_simulations)
    return (
        all(low <= base[name] <= high for name, (low, high) in bioassay["bounds"].items())
        and min(n_simulations, bioassay["n_base_draws"]) >= sizes.MIN_SEARCH_DRAWS
        and bioassay["grid"] ** 2 <= sizes.MAX_CANDIDATES
        and bioassay["gamma"] * n_neighbors >= 1
    )
