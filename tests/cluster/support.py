"""Snakemake in a scratch folder, with a config whose jobs take next to no time."""

import os
import subprocess
import sys

from densreg.pipeline.checksums import file_sha256
from tests.pipeline.support import ROOT, resolved

SNAKEFILE = ROOT / "Snakefile"
PROFILE = ROOT / "workflow" / "profiles" / "slurm"
ENERGY = "ENB2012_data.xlsx"


def only(**datasets):
    """A config with just these datasets."""
    return {"datasets": dict.fromkeys(resolved()["datasets"]) | datasets, "bioassay": None}


def mirrored(folder):
    """A config under which `download`, the cheapest job, copies a made-up file from a mirror."""
    (folder / "mirror").mkdir()
    (folder / "mirror" / ENERGY).write_text("rows")
    download = {"sha256": file_sha256(folder / "mirror" / ENERGY)}
    energy = {"methods": ["vsugs"]}
    return only(energy=energy) | {"data_mirror": "mirror", "downloads": {ENERGY: download}}


def snakemake(folder, *arguments, snakefile=SNAKEFILE, succeeds=True, **variables):
    inherited = {key: value for key, value in os.environ.items() if "DENSREG" not in key}
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--snakefile", snakefile, *arguments],
        cwd=folder,
        env=inherited | {"DENSREG_OFFLINE": "1"} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout
