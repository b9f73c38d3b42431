from .informativity import weak_informativity as weak_informativity
from .observed import conflict_pvalue as conflict_pvalue
