"""A list of links is read as people save it."""

import pytest

from valvebench import InputError
from valvebench.problem.lists.tables import read_links

LINKS = ["P1", "P2", "P3", "300"]


@pytest.mark.parametrize(
    "text",
    [
        "Candidates for the north zone\nP1\nP2\n",
        "Candidate pipes\nP1,P2\n",
        "Candidate pipes\nP1 P2\n",
        "sep=;\nPipe;Diameter\nP1;300\nP2;300\n",
        "sep=,\nP1\nP2\n",
        "Survey of March\n\nStreet,Link ID\nHigh Street,P1\nMill Lane,P2\n",
    ],
)
def test_titles_and_headings_are_skipped(tmp_path, text):
    (path := tmp_path / "links.csv").write_text(text)
    names, notes = read_links(path, LINKS, None)
    assert names == ["P1", "P2"] and "is a heading" in notes[0]


def test_a_slip_in_the_first_row_is_no_title(tmp_path):
    (path := tmp_path / "links.csv").write_text("P9\nP2\n")
    with pytest.raises(InputError, match=r"line 1: .*P9"):
        read_links(path, LINKS, None)
