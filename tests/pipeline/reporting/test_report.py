import re

from densreg.pipeline.reporting.claims import CLAIMS
from tests.pipeline.reporting.fabricated import AS_PRINTED, AWKWARD, BIOASSAY, PAPER_STUDIES
from tests.pipeline.reporting.page import write_page


def verdicts(page):
    return [tag["class"] for tag in page.tags if tag.get("id", "").startswith("claim-")]


def test_the_page_opens_with_the_claims_and_needs_no_other_file(tmp_path):
    page = write_page(tmp_path, PAPER_STUDIES, BIOASSAY, **AS_PRINTED)
    assert len(set(page.attributes("src"))) == len(list(tmp_path.glob("*.png")))
    assert verdicts(page) == ["reproduced"] * len(CLAIMS)
    order = [
        "We reproduce 16 of the 16 claims.",
        "Every mean that the paper prints",
        CLAIMS[-1].rule,
    ]
    order += ["Figure 1.", "Figure 3.", "adjustment helps at 1,000", "Figure 5.", "Table 1)"]
    order += ["Table 6)", "Figure 6.", "9.8.7", "Abacus"]
    assert sorted(order, key=page.text.index) == order
    assert "not the paper's protocol" not in page.text
    for address in page.attributes("src") + page.attributes("href"):
        assert address.startswith("data:") or address.removeprefix("#") in page.attributes("id")


def test_the_default_map_is_set_beside_the_papers_with_its_errors_and_doubts(tmp_path):
    text = write_page(tmp_path, PAPER_STUDIES, BIOASSAY).text
    assert "differs from the exact one by 0.050, and the paper's by 0.400" in text
    assert "above 0.1, they differ from it by 0.070 and 0.300" in text
    assert "A doubt about the default map." in text
    without = write_page(tmp_path, PAPER_STUDIES, BIOASSAY | {"default": None}).text
    assert "refuses this run's settings" in without


def test_a_departure_is_announced_before_any_verdict(tmp_path):
    departure = {"key": "methods.gibbs.n_sweeps", "paper": 25000, "used": None}
    departure |= {"datasets": ["energy"], "methods": ["gibbs"]}
    page = write_page(tmp_path, {"energy": ["vsugs"]}, departures=[departure])
    assert page.text.index("not the paper's protocol") < page.text.index("not tested")
    assert "methods.gibbs.n_sweeps 25000 null" in page.text


def test_a_run_whose_data_is_missing_says_what_is_missing(tmp_path):
    skip = {"dataset": "sarcos", "file": "arm.mat", "addresses": ["https://example.org/arm.mat"]}
    page = write_page(tmp_path, {}, skipped=[skip | {"put_in": "my data", "reasons": ["503"]}])
    assert verdicts(page) == ["not_tested"] * 4  # the claims on this study, and no others
    assert (
        "arm.mat Because 503 Get it from https://example.org/arm.mat Put it in my data" in page.text
    )


def test_a_report_on_ones_own_data_shows_only_what_was_asked_for(tmp_path):
    page = write_page(tmp_path, {"mine": ["forest", "ridge"]})
    assert "mine: paired differences" in page.text
    assert page.attributes("alt") == ["Test error by method"]
    for words in ("not run", "not tested", "claim", "Bioassay", "Energy", "Matlab", "α "):
        assert words not in page.text


def test_the_opening_has_the_findings_in_plain_words_and_no_rule_or_rhat(tmp_path):
    studies = {name: [*methods, "least_squares"] for name, methods in PAPER_STUDIES.items()}
    centres = [("vsugs", 0.45, "first"), ("vsugs", 0.35, "random")]
    bioassay = BIOASSAY | {"lower_tail_gap": 0.031}
    text = write_page(tmp_path, studies, bioassay, centres=centres, rhat=1.39, **AS_PRINTED).text
    opening = text.partition("Every mean that the paper prints")[0]
    for words in (
        "We reproduce 15 of the 16 claims. The choice of a prior",
        "We do not reproduce 1 of the 16 claims. The agreement of the bioassay's p-values.",
        "RMSE of 0.45, against 0.35 with random centres",
        "the order of speed on Energy and on the SARCOS subsample;",
        "after seeing its numbers",
        "least squares has a test RMSE of 0.50, which beats Gibbs sampler.",
        "Its chains disagree on Energy and SARCOS subsample,",
        "is 0.47, under the 0.5",
    ):
        assert words in opening
    assert "R-hat" not in opening and "interval" not in opening


def test_users_text_never_becomes_markup(tmp_path):
    name = f'"{AWKWARD}'
    skip = {"dataset": name, "file": name, "addresses": [name], "put_in": name, "reasons": [name]}
    departure = {"key": name, "paper": name, "used": {name: [name]}}
    page = write_page(tmp_path, {name: [name, "vsugs"]}, skipped=[skip], departures=[departure])
    assert "i" not in page.attributes("tag")
    assert f"Predictive densities: {name}" in page.attributes("alt")
    assert f"{name}: test error" in page.text
    assert f"Beware {AWKWARD}" in page.text


def test_without_the_paper_even_its_names_make_a_study_of_ones_own(tmp_path):
    board = tmp_path / "leaderboard.html"
    board.write_text("<p>The ranks</p>")
    studies = PAPER_STUDIES | {"mine": ["forest", "least_squares"]}
    page = write_page(tmp_path, studies, paper=False, leaderboard=board)
    assert page.text.index("The ranks") < page.text.index("Energy: test error")
    assert not re.findall(r".{30}\b(?:paper|[Oo]urs|claim|verdict|not run).{30}", page.text)
