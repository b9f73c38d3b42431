from .base import Distribution as Distribution
