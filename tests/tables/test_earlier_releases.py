"""No ordinary table that a release read rightly is refused, or read otherwise."""

from support.studies import ROOT

from calibration.reading import outcomes


def test_the_generated_tables_that_a_release_read():
    # A 1 for each table of seed 0 that either release read rightly, by `calibration.reading`.
    were_read = (ROOT / "tests/data/tables_read_by_releases.txt").read_text().replace("\n", "")
    found = outcomes(0, len(were_read))
    assert [n for n, was in enumerate(were_read) if was == "1" and found[n] != "right"] == []
