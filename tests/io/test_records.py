import re
from collections import Counter

from tests.support import ROOT


def test_no_two_records_share_a_tag():
    """A migration finds its records by tag, so it would change both."""
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("src/**/*.py"))
    tags = Counter(re.findall(r'@stored\("(.*)"\)', source))
    assert tags["StoredRows"] == 1
    assert [tag for tag, count in tags.items() if count > 1] == []
