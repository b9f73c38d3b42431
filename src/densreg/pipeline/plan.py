"""What a run will do: the studies whose data can be had, their jobs, and what is left out."""

from pathlib import Path
from typing import Any, NamedTuple

from densreg.pipeline.planning.availability import unavailable
from densreg.pipeline.planning.config import PAPER_METHODS, Config, ConfigError
from densreg.pipeline.planning.departures import departures
from densreg.pipeline.planning.study import Study
from densreg.pipeline.slug import slug


class Run(NamedTuple):
    """One fit or adjustment, and the folder of its scores.csv and details.json."""

    dataset: str
    method: str
    seed: int
    folder: str


class Plan:
    """The plan for a resolved config.

    A cluster job parses the Snakefile again, with `main_process=False`. It asks no server, and
    does not mind a file that is yet to be downloaded for another job.
    """

    def __init__(self, config: Config, *, main_process: bool = True) -> None:
        self._config = config
        wanted = [Study(name, config) for name in config["datasets"]]
        wanted = [study for study in wanted if study.methods]
        files = {file for study in wanted for file in study.downloads}
        missing = unavailable(files, config, probe=main_process)

        self.seeds: list[int] = config["seeds"]
        self.studies = [study for study in wanted if missing.keys().isdisjoint(study.downloads)]
        self.skipped = [
            {
                "dataset": study.name,
                "file": file,
                "addresses": config["downloads"][file]["addresses"],
                "reasons": missing[file],
                "put_in": config["data_dir"],
            }
            for study in wanted
            for file in study.downloads
            if file in missing
        ]
        if self.skipped and config["require_data"] and main_process:
            raise ConfigError(f"require_data is true, but data is missing.\n{self._remedies()}")

        self.runs = [
            Run(study.name, method, seed, f"{study.folder}/seed{seed}/{slug(method)}")
            for study in self.studies
            for method in study.methods
            for seed in self.seeds
        ]
        self.datasets = {
            study.name: {"label": study.label, "simulated": study.simulated}
            for study in self.studies
        }
        self.methods = {
            name: {"label": entry.get("label", name), "in_paper": name in PAPER_METHODS}
            for name, entry in config["methods"].items()
        }
        self.estimators = {slug(name): name for name in self.methods if name not in PAPER_METHODS}
        self.departures = departures(config, self.studies)

    @property
    def data_files(self) -> list[str]:
        return list(dict.fromkeys(file for study in self.studies for file in study.files))

    @property
    def split_files(self) -> list[str]:
        return [
            f"{study.folder}/seed{seed}/split.npz" for study in self.studies for seed in self.seeds
        ]

    @property
    def score_files(self) -> list[str]:
        return [f"{run.folder}/scores.csv" for run in self.runs]

    @property
    def alpha_files(self) -> list[str]:
        return [
            f"{study.folder}/alpha.json"
            for study in self.studies
            if self._config["alpha_run"] and "gibbs" in study.methods and not study.simulated
        ]

    def study(self, dataset_slug: str) -> Study:
        return {study.slug: study for study in self.studies}[dataset_slug]

    def download_settings(self, file: str) -> dict[str, Any]:
        download = self._config["downloads"][file]
        return {"file": file, "data_dir": self._config["data_dir"], **download}

    def adjust_settings(self) -> dict[str, Any]:
        entry = self._config["methods"].get("adjusted", {})
        return {"n_neighbors": entry.get("n_neighbors", "auto")}

    def skip_notice(self) -> str:
        """The last lines of a run that left studies out."""
        names = dict.fromkeys(row["dataset"] for row in self.skipped)
        return f"\nSkipped for lack of data: {', '.join(names)}\n{self._remedies()}"

    def _remedies(self) -> str:
        lines = []
        for file, row in {row["file"]: row for row in self.skipped}.items():
            names = ", ".join(other["dataset"] for other in self.skipped if other["file"] == file)
            lines.append(f"{file} is missing, and needed by {names}.")
            lines += [f"    because      {reason}" for reason in row["reasons"]]
            lines += [f"    get it from  {address}" for address in row["addresses"]]
            lines.append(f"    put it in    {Path(row['put_in']).absolute()}")
        return "\n".join(lines)
