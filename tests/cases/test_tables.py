from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eadams_fem import InputError, load_case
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


MOMENTS = [datetime(2024, 2, 28), datetime(2024, 2, 29, 12, 30), datetime(2024, 3, 1, 23, 5)]
SECONDS = {"origin": "2024-02-28", "unit": "s"}


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%Y%m%dT%H%M%S", "%Y/%m/%d %H:%M:%S.000"),
        *("%d.%m.%Y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M"),
        *('"%A, %B %d, %Y %I:%M %p"', "%d %b %Y %H:%M"),
    ],
)
@pytest.mark.parametrize("mark", ",;\t")
def test_spellings_of_timestamps(read, spelling, mark):
    rows = [f"{moment.strftime(spelling)}{mark}{i}.5" for i, moment in enumerate(MOMENTS)]
    table = read("\n".join([f"when{mark}air", *rows]), origin="2024-02-29", unit="min")
    assert table.times.tolist() == [-1440, 750, 1440 + 23 * 60 + 5]
    assert table.values.tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Date,Time,air\n2024-02-28,00:00,1\n2024-02-29,01:00,2", {}),
        ("when air wind\n2024-02-28 00:00 1 7\n2024-02-29 01:00 2 7", {"value": "air"}),
        ("air;when\n1,0;28.02.2024\n2,0;29.02.2024 01:00", {}),
        ("2024-02-28T01:00+01:00,1\n2024-02-28T19:30-0530,2", {"origin": "2024-02-28 00:00Z"}),
        ("0:00:00,1\n25:00:00,2", {"origin": "00:00"}),
        ("1/2/2024,1\n2/2/2024 1:00,2", {"origin": "1/2/2024", "dates": "day-first"}),
        ("2/1/2024,1\n2/2/2024 1:00,2", {"origin": "2024-02-01", "dates": "month-first"}),
    ],
)
def test_layouts_of_timestamps(read, content, options):
    table = read(content, **SECONDS | options)
    assert (table.times.tolist(), table.values.tolist()) == ([0, 90_000], [1, 2])


def test_any_moments_are_read_as_the_calendar_has_them(read):
    moments = st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1))

    @given(st.lists(moments, min_size=2, max_size=4, unique=True).map(sorted))
    def check(moments):
        rows = "\n".join(f"{moment.isoformat()}Z,1" for moment in moments)
        table = read(rows, origin=f"{moments[0].isoformat()}Z", unit="s")
        expected = [(moment - moments[0]).total_seconds() for moment in moments]
        assert table.times == pytest.approx(expected, rel=1e-14, abs=1e-9)

    check()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("01/02/2024,1\n01/03/2024,2", SECONDS, 'line 1.*dates = "day-first" or dates = "month'),
        ("24-02-13,1\n24-02-14,2", SECONDS, 'dates = "year-first"'),
        ("13/02/2024,1\n02/14/2024,2", SECONDS, "line 2: '02/14/2024' is not a date"),
        ("2023-02-28,1\n2023-02-29,2", SECONDS, "line 2: '2023-02-29' is not a date"),
        ("2024-02-28,1\n2024-02-29,2", {}, 'origin = "2024-02-28", unit = "s"'),
        ("2024-02-28 00:00Z,1\n2024-02-29 00:00Z,2", SECONDS, "origin.*offset from UTC"),
        ("2024-02-28 23:00,1\n23:30,2", SECONDS, "line 2.*both have a date"),
        ("2024-02-28 23:00,1\n2024-02-28 25:00,2", SECONDS, "line 2.*not a timestamp"),
        ("2024-02-27,\n2024-02-28,1\n2024-02-29,2", SECONDS, "line 1: a cell is empty"),
        ("23:00,1\n01:00,2", {"origin": "0:00", "unit": "h"}, "01:00 follows 23:00"),
        ("0,1\n1,2", {"unit": "h"}, "plain numbers"),
        ("0,1\n2,2", {"period": 1}, "more than the period"),
        *[
            (f"{head}{row}\n0,1\n1,2", {}, f"line {1 + len(head[:1])}")
            for head in ("", "t,p\n")
            for row in ("-10 s,20 C", "-10s,off", "~-10,20°", "-10;20", "n/a,20 C", "-1O,n/a")
        ],
    ],
)
def test_what_could_be_misread_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        *[(heading, 1) for heading in ("T,seconds", "temp,Elapsed time (s)", "T,Zeit [h]")],
        *[(heading, 0) for heading in ("T,k", "T,h", "T [s],q [J/s]", "day,hours", "t,100 W")],
        *[(heading, 0) for heading in ("T,speed [m/s]", "2024 log, oven 2", "2024-02-28,7\nx,y")],
    ],
)
def test_the_argument_is_the_first_column_unless_another_is_time(read, heading, column):
    assert read(f"{heading}\n20,0\n30,1").times.tolist() == [[20, 30], [0, 1]][column]


def test_a_change_of_the_clocks_is_noticed(read):
    rows = "\n".join(f"2024-03-31 {hour}:00,1" for hour in (0, 1, 3, 4, 5))
    with pytest.warns(UserWarning, match="line 3.*summer time"):
        read(rows, **SECONDS)


def test_a_period(read):
    table = read("1,0\n2,4\n3,6", period=4)
    assert table(np.array([1.5, 4, 5.5, -3, 402])).tolist() == [2, 3, 2, 0, 4]
    assert table.over(np.array([7, -2])).corners().tolist() == [-3, -2, -1, 1, 2, 3, 5, 6, 7, 9]
    assert read("0,0\n2,4", period=2)(np.array([1.5, 2, 2.5])).tolist() == [3, 0, 1]
    with pytest.raises(InputError, match="Check its period"):
        table.over(np.array([0, 1e12]))
    with pytest.warns(UserWarning, match="only 23 of the period 86400"):
        read("0,0\n23,4", period=86400)


def test_a_repeated_shift_heats_by_its_integral(tmp_path):
    (tmp_path / "shift.csv").write_text("when,power\n01/03/2024 06:00,5\n01/03/2024 06:07,0")
    (tmp_path / "case.toml").write_text("""
        version = 1
        mesh.cells = [2]
        time.end = "10 * 24"
        equation.source = "shift(t / 24)"
        [tables.shift]
        file = "shift.csv"
        interpolation = "previous"
        dates = "day-first"
        origin = 2024-02-20T00:00:00
        unit = "d"
        period = 1
    """)
    case = load_case(tmp_path / "case.toml")
    assert case.solve().u[-1] == pytest.approx(10 * 5 * 7 / 60, rel=1e-9)
    assert case.breakpoints[:4] == pytest.approx([6, 6 + 7 / 60, 30, 30 + 7 / 60])


@pytest.mark.parametrize("heading", ["T,tau [s]", "T,x\nC,s"])
def test_a_table_whose_values_are_times_serves_as_a_function_of_u_alone(tmp_path, heading):
    (tmp_path / "tau.csv").write_text(f"{heading}\n0,2\n100,2\n")
    case = """
        version = 1
        tables.tau = "tau.csv"
        mesh.cells = [2]
        time.end = 1
        equation = {{ initial = 30, source = "-u / tau({})" }}
    """
    (path := tmp_path / "case.toml").write_text(case.format("u"))
    assert load_case(path).solve().u[-1, 0] == pytest.approx(30 * np.exp(-0.5), rel=1e-4)
    path.write_text(case.format("t"))
    with pytest.raises(InputError, match='time = "heading"'):
        load_case(path)
