"""`densreg reproduce`: the paper's workflow, in any folder."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import typer

PACKAGE_FOLDER = Path(__file__).parents[1]
WORKFLOW_HOMES = (
    PACKAGE_FOLDER / "paper",
    PACKAGE_FOLDER.parents[1],
)  # in a wheel, and in a checkout
NAMED_FILES = (
    "workflow/quick.yaml",
    "workflow/replicates.yaml",
    "workflow/sweeps.yaml",
    "workflow/readings.yaml",
    "workflow/profiles/slurm",
)


def reproduce(ctx: typer.Context) -> None:
    """Reproduce the paper into ./results. Further arguments go to Snakemake.

    The workflow's own files keep the names that they have in a checkout: workflow/quick.yaml,
    workflow/replicates.yaml, workflow/sweeps.yaml, workflow/readings.yaml and
    workflow/profiles/slurm. To run only a file's sweeps, start with the target `sweeps`.

    Example: densreg reproduce --cores 2 --configfile workflow/quick.yaml
    """
    if find_spec("snakemake") is None:
        typer.echo(
            "Error: this needs Snakemake. Install densreg again with its `workflow` extra, as in "
            "`pip install '.[workflow]'` in a clone.",
            err=True,
        )
        raise typer.Exit(2)
    home = next(folder for folder in WORKFLOW_HOMES if (folder / "Snakefile").is_file())
    arguments = [_located(argument, home) for argument in ctx.args]
    # A later --cores replaces this one, but a profile's would not.
    cores = [] if any(a.startswith("--profile") for a in arguments) else ["--cores", "all"]
    command = [sys.executable, "-m", "snakemake", *cores, "--snakefile", str(home / "Snakefile")]
    os.execv(sys.executable, [*command, *arguments])


def _located(argument: str, home: Path) -> str:
    """The shipped file for one of NAMED_FILES, unless the user has a file of that name."""
    flag, equals, name = argument.rpartition("=")
    shipped = name in NAMED_FILES and not Path(name).exists()
    return f"{flag}{equals}{home / name}" if shipped else argument
