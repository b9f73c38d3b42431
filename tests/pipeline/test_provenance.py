from pathlib import Path

from densreg.pipeline.steps.provenance import commit
from tests.support import GIT, output_of


def git(*arguments):
    return output_of([*GIT, *arguments]).strip()


def test_the_commit_is_that_of_the_repository_that_tracks_the_source():
    source = Path("source.py").absolute()
    source.write_text("a = 1")
    git("init")
    git("commit", "--allow-empty", "-m", "Start")
    assert commit(source) is None
    git("add", source)
    git("commit", "-m", "Add")
    assert commit(source) == git("rev-parse", "HEAD")
    source.write_text("a = 22")
    assert commit(source) == git("rev-parse", "HEAD") + "-dirty"
