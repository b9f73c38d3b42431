"""Tables as people save them: text, xlsx, Parquet and ARFF, read in chunks."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
