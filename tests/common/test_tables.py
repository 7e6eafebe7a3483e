import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved import seeded

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.common.files.tables import parse_table

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")

SAME_TABLE = {
    "plain": "delay,signal\n0,1.5\n20,1250\n40,-0.25\n",
    "semicolons": "delay;signal\n0;1,5\n20;1250\n40;-0,25\n",
    "thousands points": "delay;signal\n0;1,5\n20;1.250\n40;-0,25\n",
    "thousands commas": 'delay,signal\n0,1.5\n20,"1,250"\n40,-0.25\n',
    "thousands spaces": "delay\tsignal\n0\t1,5\n20\t1\u00a0250\n40\t−0,25\n",
    "bars": "delay|signal\n0,0|1,5\n20,0|1250,0\n40,0|-0,25\n",
    "aligned": "  delay   signal\n  0   1,5\n  20 \t1.25e3\n  40  -,25\n",
    "quoted": '"DELAY" , "Signal "\n"0", "1.5"\n"20", "1250"\n"40", "-.25"\n',
    "title": "T1 run,\nAverages,1000\n,\ndelay,signal\n0,1.5\n20,1250\n40,-0.25\n",
    "comments": "# a; b; c\ndelay,signal\n0,1.5\n\n% note\n20,1250\n  \n40,-0.25\n,\n",
    "numpy": "# T1 run\n# delay signal\n0 1.5\n20 1250\n40 -0.25\n",
    "units": "delay,signal\n(us),mV\n0,1.5\n20,1250\n40,-0.25\n",
    "groups": "Sweep,Result\ndelay,signal\n0,1.5\n20,1250\n40,-0.25\n",
    "total": "delay,signal\n0,1.5\n20,1250\n40,-0.25\nTotal,1251.25\n",
    "margins": ",delay,signal,\n,0,1.5,\n,20,1250,\n,40,-0.25,\n",
    "declared": "sep=:\ndelay:signal\n0:1.5\n20:1250\n40:-0.25\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_each_way_of_saving_gives_the_same_table(text):
    sheet = parse_table(text, "t.csv")
    assert sheet.width == 2
    assert sheet.numbers(sheet.column("time", "delay")) == [0, 20, 40]
    assert sheet.numbers(sheet.column("signal")) == [1.5, 1250, -0.25]


def test_units_are_kept_and_a_header_is_optional():
    assert parse_table(SAME_TABLE["units"], "t").units == ("us", "mV")
    sheet = parse_table("T1\n0 1\n2 3\n", "t")
    assert (sheet.header, sheet.numbers(1)) == ((), [1, 3])


def test_the_caller_can_name_a_header_of_numbers_and_cells_stay_text():
    sheet = parse_table("Run 7\n1,2,Count\n00,x,5\n", "t", lambda cells: "count" in cells)
    assert (sheet.header, sheet.rows[0]) == (("1", "2", "Count"), (3, ("00", "x", "5")))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (SAME_TABLE["title"], "above line 4 is skipped"),
        (SAME_TABLE["total"], "line 5 is skipped as a row of totals"),
        ("x,y\n0,1.2", "'0,1.2', has no line end"),
    ],
)
def test_nothing_is_skipped_or_doubtful_without_a_notice(text, notice):
    with pytest.warns(FockstackWarning, match=notice):
        parse_table(text, "t")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x;y\n0;1,234\n", "line 2: y is '1,234', which may mean 1234 or 1.234"),
        ("x;y\n0;800\n1;1.200\n", "line 3: y is '1.200', which may mean 1.2 or 1200"),
        ("x,y\n0,n/a\n1,2\n3,4\n", "line 2: y is 'n/a'"),
        ("x,y\n0,1\n1,#DIV/0!\n3,4\n", "line 3: y is '#DIV/0!'"),
        ("x,y\n0,1\n1,2\n3,1e999\n", "line 4: y is '1e999'"),
        ("x,y\n0,1\n1,2\n3\n", "line 4: y is empty"),
        ("x,y\n0,1\n1,2,5\n2,3\n", "line 3 has 3 cells, but the header has 2"),
        ('x,y\n0,1\n1,"2\n', "line 3: a quotation mark"),
        ("\n,,\n", "empty"),
    ],
)
def test_a_bad_table_names_the_line_and_the_value(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text, "t").numbers(1)


@seeded
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    header=st.booleans(),
)
def test_numbers_survive_any_dialect(rows, delimiter, mark, quoting, header):
    rows, text = [*rows, (0.5, 1.0, 2.0)], io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([["time", "I", "Q"]] * header)
    writer.writerows([repr(value).replace(".", mark) for value in row] for row in rows)
    sheet = parse_table(text.getvalue(), "t")
    assert list(zip(*map(sheet.numbers, range(3)), strict=True)) == rows


@seeded
@given(st.lists(st.sampled_from([*'\n\n\n,,;\t "#-.a12', "Total", "us"]), max_size=30).map("".join))
def test_any_text_gives_a_rectangle_or_a_message(text):
    with suppress(InputError):
        sheet = parse_table(text, "t")
        assert {len(row.cells) for row in sheet.rows} == {sheet.width}
        assert len(sheet.header) in (0, sheet.width)
