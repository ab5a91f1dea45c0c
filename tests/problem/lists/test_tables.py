import pytest

from valvebench import InputError
from valvebench.problem.lists.headings import PRESSURE
from valvebench.problem.lists.tables import JunctionList

JUNCTIONS = ["Škola", "J 2", "007", "12", "13"]
LIMITS = [("Škola", 25.5), ("007", 30)]


@pytest.fixture
def read(tmp_path):
    def entries(text, encoding="utf-8"):
        (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return [entry[1:] for entry in JunctionList(path, JUNCTIONS, None, PRESSURE).entries]

    return entries


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
@pytest.mark.parametrize(
    "text",
    [
        "Škola,25.5\n007,30",
        'Limits for 2026,,\r\n\r\nID,Pressure (m)\r\nŠkola,"25,5"\r\n,\r\n\'007,30\r\n',
        "sep=;\nID;m;why\nŠkola;25,5;a school, tall\n;;\n007;30 m;\n",
        "\tŠkola\t25,5\r\t007\t3e1",
        "Škola  25.5\n007 30",
    ],
)
def test_a_list_is_read_as_spreadsheets_save_it(read, text, encoding):
    assert read(text, encoding) == LIMITS


def test_accents_and_columns_may_be_the_other_way(read):
    assert read("m,ID\n25.5,S\u030ckola") == LIMITS[:1]


def test_ids_may_stand_alone_or_on_one_line(read):
    assert read("Hydrant\nJ 2\n12\n") == [("J 2", None), ("12", None)]
    assert read("12,13,007") == [("12", None), ("13", None), ("007", None)]
    assert read("12,13") == [("12", 13)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ID,m\n12,20\n\n14,20", "line 4: unknown junction '14'"),
        ("Skola,20\n12,20", "line 1: unknown junction 'Skola'; did you mean 'Škola'"),
        ("7\n12", "line 1: unknown junction '7'"),
        ("12,high", "line 1: 'high', after junction 12, is not a number"),
        ("12,25,5", "line 1: 25,5 may be one number or two"),
        ("ID,m", "no row starts with the ID"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_another_code_page_is_named_or_given(tmp_path):
    (path := tmp_path / "list.csv").write_bytes("Łódź;25,5\n12;30".encode("cp1250"))
    with pytest.raises(InputError, match=r"line 1: .*read as cp1252, which --encoding"):
        JunctionList(path, ["Łódź", "12"], None, PRESSURE)
    assert JunctionList(path, ["Łódź", "12"], "cp1250", PRESSURE).entries[0][1:] == ("Łódź", 25.5)
