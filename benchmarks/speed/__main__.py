"""Time densreg on one thread. Run nothing else meanwhile."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks.speed import command, methods, online, prior_map, stability
from benchmarks.tables import ROOT

PARTS = {
    "methods": methods,
    "online": online,
    "stability": stability,
    "command": command,
    "prior_map": prior_map,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    folder = ROOT / "results" / "benchmark"
    folder.mkdir(parents=True, exist_ok=True)
    for name in parser.parse_args().only:
        with threadpool_limits(1):
            text = PARTS[name].report()
        (folder / f"speed_{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
