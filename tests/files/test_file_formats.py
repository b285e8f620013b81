import gzip
from datetime import date, datetime, time

import pytest

from reading_files import json_lines, parquet, workbook
from wearline.connectors.errors import UserError

LONG = "time,asset,indicator,value\n2024-01-01T00:00:00Z,größe,x,2.8\n2024-01-01T00:00:00Z,größe,y,-1.5\n"
EXPECTED = [("2024-01-01 00:00:00", "größe", "x", 2.8), ("2024-01-01 00:00:00", "größe", "y", -1.5)]
SHEET = [["time", "asset", "x", "y"], [datetime(2024, 1, 1), "größe", 2.8, -1.5]]
SAVED = {
    "plain": LONG,
    "gzip": gzip.compress(LONG.encode(), mtime=0),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "windows": LONG.replace("\n", "\r\n"),
    "old mac": LONG.replace("\n", "\r"),
    "semicolons": LONG.replace(",", ";").replace(".", ","),
    "declared": "sep=~\n" + LONG.replace(",", "~"),
    "tabs": LONG.replace(",", "\t"),
    "title": "Export of line 3\nDate,2024-02-01\n\n" + LONG.replace("time,asset", " Time , ASSET") + "\n,,,\n",
    "other names": LONG.replace("time,asset,indicator,value", "Time Stamp,Machine_ID,Tag name,Reading"),
    "wide": "time,asset,x,y,z\n1704067200,größe,2.8,-1.5,\n",
    "joined": "\ufeff" + LONG.replace("2.8\n", "2.8\n\ufefftime,asset,indicator,value\n"),
    "minus sign": LONG.replace("-1.5", "−1.5"),
    "decomposed": LONG.replace("ö", "o\u0308"),
    "xlsx": workbook(About=[["Exported for the audit"]], Log=[["Line 3"], [], *SHEET]),
    "xlsx gzip": gzip.compress(workbook(Log=SHEET)),
    "xlsx date and time": workbook(
        Log=[["Date", "Time", "asset", "x", "y"], [date(2024, 1, 1), time(0), "größe", 2.8, "-1,5"]]
    ),
    "json": json_lines(*({"time": 1704067200, "asset": "größe", name: v} for _, _, name, v in EXPECTED)),
    "json message": json_lines({"time": "2024-01-01", "asset": "größe", "values": {"x": 2.8, "y": -1.5}}),
}


def test_a_no_break_space_in_a_name_is_a_space(read):
    result = read("time,asset,x\n2024-01-01,pump\u00a01,1\n2024-01-02,pump 1,2\n")
    assert [row[1] for row in result.readings] == ["pump 1", "pump 1"]


@pytest.mark.parametrize("way", SAVED)
def test_one_table_saved_in_many_ways(read, way):
    result = read(SAVED[way])
    assert (result.readings, result.reasons) == (EXPECTED, [])
    assert (result.parts[-1].progress, result.parts[-1].batch.source) == (1, "log.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_with_typed_columns(read, tmp_path, pack):
    query = "SELECT TIMESTAMP '2024-01-01 01:00' AS time, 'größe' AS asset, 2.8::FLOAT x, -1.5::DECIMAL(4, 3) y, NULL z"
    result = read(pack(parquet(tmp_path, query)), zone="Europe/Berlin", decimal="comma")
    assert (result.readings, result.reasons) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("asset", "encoding"), [("Łożysko", "cp1250"), ("Насос охлаждения", "cp1251"), ("Kühler °C", "cp1252")]
)
def test_a_code_page_that_the_names_show_is_read_with_a_note(read, asset, encoding):
    result = read(f"time,asset,x\n1,{asset},2\n".encode(encoding))
    assert result.readings[0][1] == asset and encoding in result.notes


def test_a_code_page_in_doubt_must_be_named_only_if_it_changes_a_name(read):
    table = "time,asset,x,remark\n1,{},2,señal\n"
    assert read(table.format("a").encode("cp1252")).values == [2]
    with pytest.raises(UserError, match=r"'señal' in cp1252 or 'seńal' in cp1250.*--encoding"):
        read(table.format("señal").encode("cp1252"))
    assert read(table.format("señal").encode("cp1252"), encoding="cp1252").readings[0][1] == "señal"


def test_an_accent_far_down_a_file_still_decides_its_encoding(read):
    content = "time,asset,x,remark\n" + f"1,a,2,{'-' * 1000}\n" * 100 + "2,Kühler,3,\n"
    assert read(content.encode("cp1252")).readings[-1][1] == "Kühler"


def test_one_of_several_sheets_must_be_named(read):
    content = workbook(North=SHEET, South=[SHEET[0], [datetime(2024, 1, 1), 17, 1.234, None]])
    with pytest.raises(UserError, match=r"North, South.*--sheet"):
        read(content)
    assert read(content, sheet="south").readings == [("2024-01-01 00:00:00", "17", "x", 1.234)]


def test_json_lines_may_mix_states_and_readings_and_lose_only_their_bad_lines(read):
    state, reading = {"time": 1, "asset": "a", "state": "up"}, {"time": 2, "asset": "a", "values": {"x": 1.234}}
    result = read("// line 3\n" + json_lines(state, [1], reading) + '{"time": 3, "ass')
    assert ([event[2] for event in result.states], result.values) == (["up"], [1.234])
    assert [reason[:6] for reason in result.reasons] == ["line 1", "line 3", "line 5"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("when,what\n1,2\n", "needs a header.*--column time="),
        ("2024-01-01,a,1\n2024-01-02,a,2\n", "needs a header"),
        ("time,asset\n", "It needs time, asset, state"),
        ("time,x\n1,2\n", "--asset NAME"),
        ("time,asset,mode\n1,a,up\n", "no numbers under mode.*--column state="),
        ("time,asset,indicator\n1,a,x\n", "--column value="),
        ("time,asset,Asset,x\n", "both 'asset' and 'Asset'"),
        ("time,machine,device,x\n", "--column asset='machine'"),
        ('time,asset,x,remark\n1,a,2,"6 inch\n2,a,3,\n', "line 2: a quotation mark is left open"),
        (gzip.compress(LONG.encode(), mtime=0)[:-12], "cut short"),
        (b"\xef\xbb\xbftime,asset,x\n1,\xfc,2\n", "line 2, is not utf-8.*--encoding"),
        (b"PAR1 and nothing else", "damaged"),
        (b"PK\x03\x04", "Save the table as CSV"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (workbook(Log=[SHEET[0], [1, "a", "=1+1"]]), "no result for the formula in C2"),
        ('[{"time": 1}]', "one object to a line"),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_a_file_that_cannot_be_read_names_the_cause(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)
