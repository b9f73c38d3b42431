"""Prior-data conflict and weakly informative priors, for any model that can be simulated."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
