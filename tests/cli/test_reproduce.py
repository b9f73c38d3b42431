from unittest.mock import Mock

from densreg.cli.commands import NAMED_FILES
from tests.cli.support import ok
from tests.support import ROOT


def test_every_config_that_the_workflow_ships_is_known_by_name():
    shipped = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("workflow/*.yaml")}
    assert shipped == {name for name in NAMED_FILES if name.endswith(".yaml")}


def test_a_double_dash_reaches_snakemake(monkeypatch):
    monkeypatch.setattr("os.execv", started := Mock())
    typed = ["--configfile", "mine.yaml", "--", "target"]
    ok(f"reproduce {' '.join(typed)}")
    assert started.call_args.args[1][-4:] == typed
