import os

import densreg
from tests.cli.support import finish, ok, start


def test_help_has_an_example_and_loads_no_numerical_library():
    for command in "fit", "update", "predict", "sample", "evaluate", "explain", "plot", "info":
        shown = ok(f"{command} --help").stdout
        assert f"densreg {command} " in shown.split("Example")[1]
        assert "<bool>" not in shown and "{" not in shown
    assert "<bool>" not in ok("--help").stdout
    assert ok("--version").stdout == f"densreg {densreg.__version__}\n"
    for line in "--help", "fit --help":
        status, _, imports = finish(start(line, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}))
        assert status == 0 and "typer" in imports
        assert not any(name in imports for name in ("numpy", "pandas", "scipy", "matplotlib"))
