import pytest

from densreg.io.tables import ReadOptions
from densreg.pipeline.steps.prior_summaries import read_observed

NAMES = ["level", "spread"]


def observed_in(folder, text):
    (folder / "observed.csv").write_text(text)
    return read_observed(folder / "observed.csv", ReadOptions(), NAMES, 2)[0]


@pytest.mark.parametrize(
    "text",
    [
        "Spread;Level\n-0,45;5,7\n",
        ",level,spread\n0,5.7,-0.45\n",
        "5.7,-0.45\n",
        "5.7\n-0.45\n",
        ",0\nspread,-0.45\nlevel,5.7\n",
        "statistic,value\nspread,-0.45\nlevel,5.7\n",
    ],
)
def test_observed_statistics_are_read_across_or_down(tmp_path, text):
    assert observed_in(tmp_path, text).to_dict() == {"level": 5.7, "spread": -0.45}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("level,spread\n1,2\n3,4\n", "not the data itself"),
        ("0,1\n5.7,-0.45\n", "header_line: 1"),
        ("level,sprad\n1,2\n", "the nearest is 'sprad'"),
        ("level,spread\n1,\n", "no value for the statistic 'spread'"),
    ],
)
def test_other_tables_are_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        observed_in(tmp_path, text)
