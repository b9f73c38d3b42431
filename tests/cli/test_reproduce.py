from densreg.cli.commands import NAMED_FILES
from tests.support import ROOT


def test_every_config_that_the_workflow_ships_is_known_by_name():
    shipped = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("workflow/*.yaml")}
    assert shipped == {name for name in NAMED_FILES if name.endswith(".yaml")}
