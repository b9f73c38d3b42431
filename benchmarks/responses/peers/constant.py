"""What needs no model: the training rows' share of zeros, and which events came about."""

from benchmarks.responses.case import Answer, Case


def constant(case: Case, seed: int) -> Answer:
    briers = {
        f"{name} = 0": case.brier(name, (case.trained(name) == 0).mean()) for name in case.zeros
    }
    facts = {
        f"{name} > {limit:g}": (case.tested(name) > limit).astype(float)
        for name, limit in case.events
    }
    return Answer(briers | facts)
