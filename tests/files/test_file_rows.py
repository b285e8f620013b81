import pytest

from wearline.connectors.errors import UserError


def values(*cells, delimiter=";"):
    rows = [("time", "asset", "x"), *((str(k), "a", f'"{cell}"') for k, cell in enumerate(cells))]
    return "\n".join(map(delimiter.join, rows))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("1,234", "2,5", [1.234, 2.5]),
        ("1,234", "2.5", [1234, 2.5]),
        ("1.234", "0,125", [1234, 0.125]),
        ("1.234", "0.125", [1.234, 0.125]),
        ("1 234,5", "1.234.567,5", [1234.5, 1234567.5]),
        ("1'234.5", "1,234,567", [1234.5, 1234567]),
        ("1,5e3", "2,5-", [1500, -2.5]),
    ],
)
def test_the_decimal_mark_comes_from_the_whole_file(read, small_chunks, delimiter, first, last, expected):
    found = read(values(*[first] * 9, last, delimiter=delimiter)).values
    assert [found[0], found[-1]] == expected


@pytest.mark.parametrize(
    ("cells", "delimiter"), [(["1,234"], ","), (["1,234"], ";"), (["1.234"], ";"), (["1.234", "2.5", "2,5"], "\t")]
)
def test_a_number_in_doubt_refuses_the_file(read, cells, delimiter):
    content = values(*cells, delimiter=delimiter)
    with pytest.raises(UserError, match=f"line 2: .*'{cells[0]}'.*--decimal"):
        read(content)
    assert {read(content, decimal=mark).values[0] for mark in ("point", "comma")} == {1.234, 1234}


def test_points_in_a_plain_file_are_decimal(read):
    assert read("time,asset,x\n1,a,1.234\n").values == [1.234]


def test_markers_of_missing_values_are_no_readings(read):
    result = read(values("-999,0", "BAD", "-", "n/a", "0", "2,5"), missing=[-999, "bad"])
    assert (result.values, result.reasons) == ([0, 2.5], [])


def test_a_bad_cell_of_a_wide_row_costs_only_that_cell(read):
    result = read("time,asset,x,y\n1,a,broken,2\n2,a,1_0,NaN\n3,a,1\n4,a,3 bar,4\n")
    assert [reading[2:] for reading in result.readings] == [("y", 2), ("y", 4)]
    causes = ["'broken', is not a number", "'1_0', is not a number", "3 cells", "'3 bar', is not a number"]
    assert all(cause in reason for cause, reason in zip(causes, result.reasons, strict=True))


def test_a_column_of_remarks_is_pointed_out_and_costs_no_row(read):
    result = read("time,asset,x,Remarks,Status,Ran\n1,a,2,greased,ok,0:10\n2,a,3,,ok,1:00\n")
    assert (result.values, result.reasons) == ([2, 3], [])
    assert (
        result.notes == "Columns not read: Remarks, Status, Ran.\nTo read states instead, use --column state='Status'."
    )


def test_an_unquoted_decimal_comma_does_not_push_a_number_into_the_next_column(read):
    result = read("time,asset,x,y\n1,a,1,\n2,a,2,5,\n3,a,3,\n")
    assert result.values == [1, 3] and result.reasons == ["line 3: it has 5 cells, but the header has 4"]
    assert read("time,asset,x,y\n2,a,2,5,\n").values == [2, 5]


def test_units_and_footers_are_left_out_by_line_but_bad_rows_are_rejected(read, small_chunks):
    rows = ["UTC,,mm/s", "1,a,2", "Shift 2,,", "2,a,3", "soon,a,4", "", "Total,,9", "Printed by Jo", "3 rows"]
    result = read("\n".join(["time,asset,x", *rows]))
    assert result.values == [2, 3] and [reason[:6] for reason in result.reasons] == ["line 4", "line 6"]
    assert "header: line 2." in result.notes and "footer: lines 8, 9, 10." in result.notes


def test_a_last_row_that_is_cut_short_is_no_footer(read):
    assert read("time,asset,x\n2024-01-01,a,2\n2024-01-0").reasons[0].startswith("line 3")


def test_lines_are_counted_through_cells_with_line_breaks(read):
    result = read('time,asset,x,note\n1,a,2,"one\ntwo"\n2,a,?,\n3,a,4,"open\n4,a,5,\n5,a,6,shut"\n6,a,7,\n')
    assert result.values == [2, 7] and result.reasons[0].startswith("line 4")
    assert result.reasons[1] == "line 5: a stray quotation mark joins it with all up to line 7"


def test_columns_filters_and_codes(read):
    content = "Logged,Line,Unit,Mode,Test\n1,A,p1,1.0,\n2,b,p2,1,\n3,a,p1,2,yes\n4,a,p1,WORN_OUT,\n5,a,p1,9,\n"
    result = read(
        content,
        class_states=["good", "worn out"],
        columns={"time": "logged", "asset": 3, "state": "Mode"},
        where={"line": "a"},
        unless={"Test": ["yes"]},
        codes={"1": "good"},
        time_format="unix",
        kind="inspection",
    )
    assert [event[1:] for event in result.states] == [("p1", "good", "inspection"), ("p1", "worn out", "inspection")]
    assert [reason[:11] for reason in result.reasons] == ["line 6: '9'"] and "left out 2 rows" in result.notes


def test_one_file_for_each_asset(read):
    content = "Date,Vib RMS,Row\n2024-01-01,2.5,1\n"
    result = read(content, name="logs/Log_pump-7_2024.csv.gz", asset_from_name="log_{asset}_*", signals=["vib_rms"])
    assert result.readings == [("2024-01-01 00:00:00", "pump-7", "vib_rms", 2.5)]
    assert read(content, name="pump.7.csv", asset_from_name="{asset}").readings[0][1] == "pump.7"
    with pytest.raises(UserError, match="does not fit --asset-from-name"):
        read(content, asset_from_name="pump_{asset}")


def test_a_header_that_is_not_found_can_be_named(read):
    content = "t~a~x\nT~A~y\n1~p~2\n"
    result = read(content, delimiter="~", header_line=2, columns={"time": "T", "asset": "A"}, time_format="unix")
    assert result.readings == [("1970-01-01 00:00:01", "p", "y", 2)]


def test_signals_of_one_name_are_kept_apart(read):
    result = read("time,asset,x,x\n1,a,2,3\n")
    assert [reading[2:] for reading in result.readings] == [("x", 2), ("x #2", 3)] and "x #2" in result.notes


def test_a_table_of_tags_is_not_mistaken_for_one_signal(read):
    content = "time,asset,Point,Level\n" + "".join(f"{time},a,{tag},1\n" for time in (1, 2) for tag in "xy")
    with pytest.raises(UserError, match=r"'Point'.*--column indicator="):
        read(content)
    assert [r[2] for r in read(content, columns={"indicator": "Point", "value": "Level"}).readings] == list("xyxy")
