import pytest

from wearline.connectors.errors import UserError

BERLIN = {"zone": "Europe/Berlin"}


def log(*times):
    return "time;asset;x\n" + "".join(f"{time};a;{k}\n" for k, time in enumerate(times))


@pytest.mark.parametrize(
    "spelt",
    [
        "2024-03-14 17:45",
        "2024-03-14 17.45",
        "2024/3/14 17:45:00,000",
        "14.03.2024 17:45 Uhr",
        "14/03/24 17:45",
        "3/14/2024 5:45:00 PM",
        "14-Mar-24 17:45",
        "Thursday, March 14th, 2024 at 5:45 p.m.",
        "14. März 2024, 17:45",
        "Thu, 14 Mar 2024 16:45:00 GMT",
        "Thu Mar 14 17:45:00 CET 2024",
        "2024-03-14 11:45:00 -0500",
        "2024年3月14日 17:45",
        "20240314174500",
        "20240314T164500Z",
        "45365,739583",
        "1710434700000",
    ],
)
def test_one_time_spelt_in_many_ways(read, spelt):
    assert read(log(spelt), **BERLIN).times == ["2024-03-14 16:45:00"]


@pytest.mark.parametrize(
    ("day", "clock"),
    [("14.03.2024", "09:30"), ("14.03.2024", "09.30.00"), ("45365", "0,395833333"), ("20240314", "9:30 AM")],
)
def test_date_and_time_in_two_columns(read, day, clock):
    assert read(f"Datum;Zeit;asset;x\n{day};{clock};a;1\n").times == ["2024-03-14 09:30:00"]


def test_noon_and_midnight(read):
    times = read(log("3/14/2024 12:05 AM", "3/14/2024 12:05 PM", "3/14/2024 24:00")).times
    assert times == ["2024-03-14 00:05:00", "2024-03-14 12:05:00", "2024-03-15 00:00:00"]


@pytest.mark.parametrize(("last", "first_day"), [("13/04/2024", "2024-04-03"), ("04/13/2024", "2024-03-04")])
def test_the_last_row_may_settle_the_order_of_day_and_month(read, small_chunks, last, first_day):
    result = read(log(*["03/04/2024"] * 20, last))
    assert len(result.parts) > 3 and result.times[0][:10] == first_day
    assert f"{last!r} on line 22" in result.notes


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["01/01/2024", "03/04/2024"], "line 3: '03/04/2024' may be 3 April 2024 or 4 March 2024.*--date-order"),
        (["13/04/2024", "04/13/2024"], "on line 2.*on line 3.*--date-order"),
        (["24/03/14", "24/03/15"], "--date-order ymd"),
        (["45413", "45414", "7"], "line 2: '45413'.*--time-format"),
    ],
)
def test_dates_in_doubt_refuse_the_file(read, times, cause):
    with pytest.raises(UserError, match=cause):
        read(log(*times))


def test_options_settle_how_dates_are_read(read):
    result = read(log("03/04/2024", "13/04/2024"), date_order="mdy")
    assert result.times == ["2024-03-04 00:00:00"] and "month first" in result.reasons[0]
    assert read(log("0304 24h09"), time_format="%d%m %yh%H").times == ["2024-04-03 09:00:00"]
    assert read(log("45000"), time_format="unix").times == ["1970-01-01 12:30:00"]
    assert read(log("367"), time_format="excel").times == ["1901-01-01 00:00:00"]


@pytest.mark.parametrize("spelt", ["461", "31.02.2024", "1.71043E+12", "2024-03-14 09:30 EST", "2024-03-31 02:30"])
def test_a_time_that_would_be_wrong_costs_its_row(read, spelt):
    result = read(log("2024-01-01", spelt, "2024-01-02"), **BERLIN)
    assert result.values == [0, 2] and [reason[:7] for reason in result.reasons] == ["line 3:"]


def test_the_zone_is_the_option_or_else_what_the_file_states(read):
    titled = "# Time zone: America/New_York\n" + log("2024-01-01 12:00")
    assert read(titled, **BERLIN).times == ["2024-01-01 17:00:00"]
    assert read(titled, timezone="Asia/Tokyo").times == ["2024-01-01 03:00:00"]
    assert read("Time (UTC+2),asset,x\n2024-01-01 12:00,a,1", **BERLIN).times == ["2024-01-01 10:00:00"]
    with pytest.raises(UserError, match="--timezone"):
        read(titled.replace("America/New_York", "W. Europe Standard Time"))


def autumn(*clocks):
    """The night on which Berlin went back from 03:00 (UTC+2) to 02:00 (UTC+1)."""
    return log(*(f"2024-10-27 {clock}" for clock in clocks))


@pytest.mark.parametrize(
    ("local", "expected"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", "23:30 00:00 00:30 01:00 01:30 02:00"),
        ("03:00 02:30 02:00 02:30 02:00 01:30", "02:00 01:30 01:00 00:30 00:00 23:30"),
        ("01:00 02:00 02:00 03:00", "23:00 00:00 01:00 02:00"),
    ],
)
def test_the_order_of_rows_settles_the_repeated_hour(read, small_chunks, local, expected):
    assert [time[11:16] for time in read(autumn(*local.split()), **BERLIN).times] == expected.split()


@pytest.mark.parametrize(
    "local", ["01:30 02:30 03:30", "01:30 02:00 02:00 02:30 02:30 03:00", "04:00 02:30 02:00 05:00"]
)
def test_an_order_that_shows_nothing_leaves_the_repeated_hour_in_doubt(read, local):
    with pytest.raises(UserError, match=r"line 3: '2024-10-27 02:.0'.*--repeated-hour"):
        read(autumn(*local.split()), **BERLIN)


def test_the_start_of_another_asset_is_not_the_clocks_going_back(read):
    rows = [f"2024-10-27 {row},up" for row in ("01:00,a", "02:40,a", "02:10,b", "04:00,b")]
    with pytest.raises(UserError, match="--repeated-hour"):
        read("\n".join(["time,asset,state", *rows]), **BERLIN)


def test_an_option_or_an_abbreviation_settles_the_repeated_hour(read):
    for choice, name, expected in (("earlier", "CEST", "00:30:00"), ("later", "CET", "01:30:00")):
        assert read(autumn("02:30"), repeated_hour=choice, **BERLIN).times == [f"2024-10-27 {expected}"]
        assert read(autumn(f"02:30 {name}"), **BERLIN).times == [f"2024-10-27 {expected}"]


def test_a_unix_time_in_the_future_costs_only_its_row(read):
    result = read(log("1704067200", "4102444800"))
    assert result.times == ["2024-01-01 00:00:00"] and "more than a day ahead" in result.reasons[0]


@pytest.mark.parametrize(("clock", "pattern"), [("0030", "%H%M"), ("003000", "%H%M%S"), ("0.30", "%H.%M")])
def test_a_time_of_day_that_looks_like_a_number_needs_its_format(read, clock, pattern):
    content = f"date,time,asset,x\n2024-03-14,{clock},a,1\n"
    assert "--time-format" in read(content).reasons[0]
    assert read(content, time_format=f"%Y-%m-%d {pattern}").times == ["2024-03-14 00:30:00"]


@pytest.mark.parametrize(
    ("column", "cell", "remedy"), [("Clock", "09:30", "--column time='Clock'"), ("Time zone", "UTC+9", "--timezone")]
)
def test_a_column_that_would_change_the_times_is_not_just_left_out(read, column, cell, remedy):
    with pytest.raises(UserError, match=remedy):
        read(f"Date,{column},asset,x\n2024-03-14,{cell},a,1\n")


def test_seconds_that_count_up_from_zero_are_no_day_numbers(read):
    assert read(log(*range(0, 50_000, 1000))).times[-1] == "1970-01-01 13:36:40"
