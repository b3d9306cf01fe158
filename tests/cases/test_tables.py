import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eadams_fem import InputError
from eadams_fem.cases.tables import read_table

CLEAN = "time,power\n0,20.5\n1.5,-900.25\n1200,12500.75\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Öfen, °C\n" + CLEAN).encode("cp1252"),
    "old newlines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "thousands": GERMAN.replace("12500", "12.500").replace("1200", "1.200").encode(),
    "quoted": b'"time","power"\n"0","20,5"\n"1,5","-900,25"\n"1200","12500,75"\n',
    "titles": ("sep=;\nRun 5, oven 2;;\n\n" + GERMAN + ";;\n").encode(),
    "units": CLEAN.replace("power\n", "power\ns,W\n# calibrated\n").encode(),
    "aligned": CLEAN.replace(",", "    ").replace("\n", "\n  ").replace("-", "−").encode(),
    "swapped": b"power,time\n20.5,0\n-900.25,1.5\n12500.75,1200",
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "columns", [{}, {"time": "Time", "value": "power"}], ids=["plain", "named"]
)
def test_every_form_gives_the_clean_table(read, form, columns):
    table = read(FORMS[form], **columns)
    assert table.times.tolist() == [0, 1.5, 1200]
    assert table.values.tolist() == [20.5, -900.25, 12500.75]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0;1,234\n1;2,500", {}, "line 1: '1,234' may have a decimal mark or a thousands"),
        ("0;1.234\n1;2", {}, "thousands separator"),
        ("0;1,5\n1;2.5", {}, "line 2: '2.5'"),
        ("t,p\n0,5,1,5\n1,5,2,5", {}, "4 columns"),
        ("t,p\n0,1\n1,2,5", {"value": "p"}, "line 3 has 3 cells"),
        ("t,p\n0,n/a\n1,2\n2,3", {}, "line 2: 'n/a'"),
        ("t,p\n#DIV/0!,1\n1,2\n2,3", {}, "line 2: '#DIV/0!'"),
        ("t,p\n0,1\n1,\n2,3", {}, "line 3: a cell is empty"),
        ("t,p\n0,1\n1,1e999", {}, "line 3"),
        ("t,p\n0,1\n2,1\n1,3", {}, "line 4: the time 1 follows 2"),
        ("n,t,p\na,1,1\nb,2,1\nTotal,3,2", {}, "line 4 looks like a row of totals"),
        ("t,p\n10:00,1\n10:05,2", {}, "clock times"),
        ("", {}, "at least two rows"),
        (CLEAN, {"value": "powr"}, "Did you mean 'power'"),
        (b"PK\x03\x04", {}, "workbook"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_decimal_option_settles_an_ambiguous_table(read):
    assert read("0;1,234\n1;2", decimal=",").values[0] == 1.234
    assert read("0;1,234\n1;2", decimal=".").values[0] == 1234


def test_interpolation_jumps_and_range(read):
    table = read("0,0\n1,2\n2,4\n2,10\n3,10")
    assert table(np.array([0.5, 1.999, 2, 3])) == pytest.approx([1, 3.998, 10, 10])
    assert table.corners().tolist() == [0, 2, 3]
    with pytest.raises(InputError, match=r"needed at 3\.5"):
        table(3.5)
    stairs = read("0,1\n1,5\n2,7", interpolation="previous", outside="hold")
    assert stairs(np.array([-1, 0.99, 1, 1.99, 9])).tolist() == [1, 1, 5, 5, 7]
    assert stairs.corners().tolist() == [0, 1, 2]


def test_any_floats_survive_any_dialect(read):
    @given(
        st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5),
        st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    )
    def check(values, dialect):
        values = [0.5, *values]
        lines = [f"{i}{dialect[0]}{v!r}".replace(".", dialect[1]) for i, v in enumerate(values)]
        assert read("\n".join(lines)).values.tolist() == values

    check()
