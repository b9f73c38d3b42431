"""Fit matrix VSUGS on one split. It is a step apart so that its edits rerun no batch fit."""

from typing import Any

from densreg.mdp.vsugs import fit_vsugs
from densreg.pipeline.steps.fit_batch import fit_and_forecast


def run(**job: Any) -> None:
    fit_and_forecast(fit_vsugs, **job)
