"""Time densreg on one thread. Run nothing else meanwhile."""

from threadpoolctl import threadpool_limits

from benchmarks.script import chosen
from benchmarks.speed import methods, online, scaling

PARTS = {"methods": methods.report, "online": online.report, "prior_map": methods.prior_map}
PARTS |= {"stability": scaling.stability, "command": scaling.command}

with threadpool_limits(1):
    for name in chosen(__doc__, PARTS):
        PARTS[name]()
