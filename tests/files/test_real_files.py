"""Files as their owners saved them. The figures are those of inputs/files/SOURCES.md."""

from datetime import datetime

import pytest

from reading_files import read_path


@pytest.fixture
def real(shared):
    def read(name, **options):
        result = read_path(shared / "inputs" / "files" / f"{name}.csv", **options)
        assert result.reasons == []
        return result

    return read


def of(result, indicator):
    return [value for _, _, name, value in result.readings if name.startswith(indicator)]


def span(result):
    return min(result.times), max(result.times)


def test_bridge_conditions(real):
    scores = real("ontario_bridge_conditions", indicator="BCI")
    assert (len(scores.values), sum(scores.values)) == (1310, pytest.approx(97_846.6))
    assert [time[:4] for time in span(scores)] == ["2000", "2013"]
    grades = real("ontario_bridge_conditions", edges=[60, 70], grades=["poor", "fair", "good"], missing=[0])
    assert len(grades.states) == 1301
    columns = {"time": "LAST INSPECTION DATE", "asset": "ID"}
    latest = real("ontario_bridge_conditions", columns=columns, signals=["CURRENT BCI"])
    assert (len({reading[1] for reading in latest.readings}), sum(latest.values)) == (200, pytest.approx(14_575.8))
    assert span(latest) == ("2012-01-11 00:00:00", "2013-12-12 00:00:00")


def test_tag_log_of_a_panel(real):
    columns = {"indicator": "VarName", "value": "VarValue"}
    log = real("siemens_hmi_tag_log", asset="panel", columns=columns, date_order="mdy", where={"Validity": 1})
    assert (len(log.values), sum(log.values), len({reading[2] for reading in log.readings})) == (459, 819_900, 7)
    assert (len(of(log, "Tag1")), sum(of(log, "Tag1"))) == (65, 3632)
    assert span(log) == ("2023-02-10 17:45:20", "2023-02-10 17:50:47")


@pytest.mark.parametrize(
    ("more", "count", "seconds"), [({}, 8, 1_463_521), ({"IEC category": "Forced outage"}, 3, 1_461_905)]
)
def test_stops_of_a_wind_turbine(real, more, count, seconds):
    where = {"Status": "Stop", **more}
    log = real("wind_turbine_status_log", zone="Asia/Tokyo", asset="k1", where=where, state_after="running")
    assert [event[2] for event in log.states] == ["Stop", "running"] * count
    times = [datetime.fromisoformat(time) for time in log.times]
    assert sum((end - start).total_seconds() for start, end in zip(times[::2], times[1::2], strict=True)) == seconds
    assert log.times[0] == "2016-01-14 19:28:03"


def test_codes_of_a_wind_turbine(real):
    log = real("wind_turbine_status_log", asset="k1", signals=["Code"])
    assert (len(log.values), sum(log.values), max(log.times)) == (50, 130_300, "2016-02-03 12:57:37")


def test_boiler_log(real):
    log = real("boiler_controller_log", asset="boiler")
    assert (sum(of(log, "KT Ist")), sum(of(log, "AT ["))) == pytest.approx((304.0, -3.3))
    assert span(log) == ("2022-12-09 00:03:13", "2022-12-09 00:07:13")


def test_inverter_log(real):
    log = real("inverter_5min_log", asset="inverter")
    power, energy = of(log, "GridMs.TotW (Avg)"), of(log, "Metering.TotWhOut")
    assert (len(power), sum(power)) == (175, 646_935)
    assert (len(energy), energy[0], energy[-1]) == (240, 41_919_016, 41_972_923)
    assert span(log) == ("2025-06-30 00:00:00", "2025-06-30 19:55:00")
