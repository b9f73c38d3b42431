"""Configs whose jobs take next to no time."""

from densreg.pipeline.hashing import file_sha256
from tests.pipeline.support import resolved
from tests.support import ROOT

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
