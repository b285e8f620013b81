"""Downtime logs, and tables with a column for each year."""

import pytest

from reading_files import workbook
from wearline.connectors.errors import UserError

YEARS = "Bridge survey\nID,Built,2021,2020\nb1,1965,59.9,70\nb2,1980,0,\nTotal,,59.9,70\n"


def stops(read, *rows):
    """Rows of start hour, end hour and state. Gives the changes, by the hour, and the whole result."""
    hour = "2024-01-01 {:02}:00".format
    lines = [f"a,{hour(start)},{'-' if end is None else hour(end)},{state}" for start, end, state in rows]
    result = read("\n".join(["Machine,Start time,End time,Status", *lines]), state_after="up")
    return [(int(time[11:13]), state) for time, _, state, _ in result.states], result


@pytest.mark.parametrize(
    ("rows", "changes"),
    [
        ([(5, 6, "down"), (1, 2, "down")], [(1, "down"), (2, "up"), (5, "down"), (6, "up")]),
        ([(1, 4, "down"), (2, 3, "down"), (3, 6, "down"), (6, 7, "down")], [(1, "down"), (7, "up")]),
        ([(1, 4, "down"), (2, 6, "service"), (3, 5, "down")], [(1, "down"), (4, "service"), (6, "up")]),
        ([(1, 1, "down")], [(1, "down"), (1, "up")]),
        ([(1, 3, "down"), (1, 1, "service"), (2, 2, "down")], [(1, "down"), (3, "up")]),
        ([(1, 2, "down"), (4, None, "down")], [(1, "down"), (2, "up"), (4, "down")]),
    ],
    ids=["apart", "overlapping", "other state", "no length", "no length within", "open"],
)
def test_stops_become_changes(read, small_chunks, rows, changes):
    found, result = stops(read, *rows)
    assert (found, result.reasons) == (changes, [])


def test_stops_that_cannot_be_right_are_rejected(read):
    found, result = stops(read, (1, None, "down"), (4, 3, "down"), (5, 6, "down"))
    assert found == [(5, "down"), (6, "up")]
    assert "line 3: the stop ends before" in result.reasons[0] and "line 2: the stop has no end" in result.reasons[1]


@pytest.mark.parametrize(
    "content",
    [
        "Date,From,To,Minutes\n14.03.2024,09:00,10:30,90\n",
        "Start date,Start time,End date,End time\n2024-03-14,09:00,2024-03-14,10:30\n",
    ],
)
def test_a_downtime_log_needs_its_two_states(read, content):
    with pytest.raises(UserError, match=r"--state .*--state-after"):
        read(content, asset="a")
    assert read(content, asset="a", state="down", state_after="up").states == [
        ("2024-03-14 09:00:00", "a", "down", "change"),
        ("2024-03-14 10:30:00", "a", "up", "change"),
    ]


def test_years_as_readings(read):
    with pytest.raises(UserError, match=r"--indicator.*--edges"):
        read(YEARS)
    result = read(YEARS, indicator="score")
    assert sorted(result.readings) == [
        ("2020-07-01 00:00:00", "b1", "score", 70),
        ("2021-07-01 00:00:00", "b1", "score", 59.9),
        ("2021-07-01 00:00:00", "b2", "score", 0),
    ]
    assert "1 July" in result.notes and "footer: line 5" in result.notes


def test_a_score_on_an_edge_belongs_to_the_grade_above(read):
    result = read(YEARS, edges=[60, 70], grades=["poor", "fair", "good"], missing=[0])
    assert result.states == [
        ("2020-07-01 00:00:00", "b1", "good", "inspection"),
        ("2021-07-01 00:00:00", "b1", "poor", "inspection"),
    ]


def test_years_that_hold_grades_are_inspections(read):
    content = workbook(Survey=[["Asset", 2020, 2021, "2022-03-14"], ["b1", "Good", "-", "POOR"], ["b2", "so-so"]])
    result = read(content, class_states=["good", "poor"])
    assert [(time[:10], state) for time, _, state, _ in result.states] == [
        ("2020-07-01", "good"),
        ("2022-03-14", "poor"),
    ]
    assert [reason[:14] for reason in result.reasons] == ["row 3: 'so-so'"]


def test_words_before_the_years_name_the_indicator(read):
    assert [r[2:] for r in read("asset,Wall 2020,Wall 2021\np,9.5,9\n").readings] == [("Wall", 9.5), ("Wall", 9)]
