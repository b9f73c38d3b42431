from densreg.estimators.findings import DriftedInputs, GrossResponses, warn_of_empty_responses

__all__ = ["DriftedInputs", "GrossResponses", "warn_of_empty_responses"]  # TEMPORARY
