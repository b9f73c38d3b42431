"""The paper's base prior for the bioassay, and the box that it searches."""

BASE = {"sigma0": 10, "sigma1": 2.5}
BOUNDS = {"sigma0": [0.1, 10], "sigma1": [0.1, 20]}
