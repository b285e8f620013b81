"""The API of a real service. Expected figures are closed forms of constant rates."""

import csv
import json
import math

import duckdb
import msgspec
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.linalg import expm

from support import truth
from support.grades import GRADES, RULE, graded
from support.needs import eventually
from support.plant import Site, alerts, machine, move
from wearline.pipeline.backtest.results import Track
from wearline.pipeline.web import schemas

ODD = "=cmd|\"<b>\\' --"
FAST = 'schedule.every = "0.3s"\n'
FAN = machine(
    move("up", "down", "exponential", 480),
    move("down", "up", "exponential", 48),
    assets=["fan-*"],
    unit="h",
    horizons=[24, 240],
    learn=False,
)
SENSED = machine(
    move("good", "worn", "exponential", 20),
    move("worn", "failed", "exponential", 5),
    assets=["pump-*"],
    learn=False,
    step=1,
    stale_after=5,
    indicators={"x": {"edges": truth.PUMP_EDGES, "matrix": truth.PUMP_B}},
)
BANDS = [0, 1, 0, 2, 2, 1, 2]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    top = (
        FAST
        + 'timezone = "Asia/Tokyo"\nmetrics.assets = 3\nexport = { folder = "out", every = "0.5s" }\n'
        + alerts(RULE | {"class": "m"})
    )
    site = Site(
        tmp_path_factory.mktemp("api") / "plant",
        {"fan": FAN, "pump": SENSED, "m": GRADES | {"assets": ["m*", "=*"]}},
        top,
    )
    site.add([graded(0, "m2", "r05"), graded(0, "m10", "r05"), graded(0, ODD, "r31"), graded(0, "fan-1", "up")]).tick()
    site.add([graded(0, "pump-1", "good"), *((day, "pump-1", {"x": band}) for day, band in enumerate(BANDS, 1))])
    site.add([graded(0, "pump-2", "good"), graded(7, "m2", "r19"), (6, "fan-2", "down"), (3, "stray", {"x": 1})])
    site.send([("m2", b"{broken")])
    site.restart()
    running = site.serve()
    eventually(lambda: running.api("assets")["total"] == 7 and running.api("alerts")["total"] == 2, "the forecasts")
    yield running
    running.stop()


def names(page):
    return [row["asset"] for row in page["items"]]


def test_the_fleet_is_sorted_filtered_and_paged(service):
    assert names(service.api("assets", down=False)) == ["pump-1", "pump-2", ODD, "m2", "m10", "fan-1"]
    assert names(service.api("assets", down=True)) == ["fan-2"]
    assert names(service.api("assets", sort="asset", search="M", **{"class": "m"})) == [ODD, "m2", "m10"]
    assert names(service.api("assets", search="\\' --")) == [ODD]
    page = service.api("assets", sort="life", descending=True, limit=2, offset=1)
    assert (page["total"], names(page)) == (7, ["m2", ODD])
    flagged = service.api("assets", sort="alerts", descending=True)["items"][:2]
    assert [(row["asset"], row["alerts"][0]["name"]) for row in flagged] == [
        ("pump-2", "gone silent"),
        (ODD, "at risk"),
    ]
    (row,) = service.api("assets", search="m2")["items"]
    assert (row["trend"], row["trend_seconds"]) == (pytest.approx(0.81 - 0.95, abs=1e-4), 7 * 86400)


def test_totals_are_those_of_a_two_state_chain(service):
    a, b = 1 / 480, 1 / 48
    for total, t in zip(service.api("assets", search="fan")["totals"], (24, 240), strict=True):
        settling = (1 - math.exp(-(a + b) * t)) / (a + b)
        uptimes = [b * t / (a + b) + weight / (a + b) * settling for weight in (a, -b)]
        assert total["expected_failures"] == pytest.approx(a * sum(uptimes), rel=1e-3)
        assert total["expected_downtime"] == pytest.approx(2 * t - sum(uptimes), rel=1e-3)
        assert total["downtime_of_assets_down"] == pytest.approx(t - uptimes[1], rel=1e-3)
    # 240 hours and 10 days are one horizon.
    assert [(t["seconds"] / 86400, t["assets"]) for t in service.api("assets")["totals"]] == [(1, 2), (10, 7)]
    assert [row["horizon"] for row in service.api("assets", search="fan", within=864_000)["items"]] == [240, 240]


def test_an_asset_has_the_curves_and_probabilities_of_the_forward_algorithm(service):
    rates, belief, expected = np.array([[-1 / 20, 1 / 20], [0, -1 / 5]]), np.array([1.0, 0]), []
    for band in BANDS:
        belief = belief @ expm(rates) * [truth.PUMP_B[state][band] for state in ("good", "worn")]
        belief /= belief.sum()
        expected.append(belief[1])
    past = service.api("asset/timeline", name="pump-1")
    worn = dict(zip(past["times"], past["state_probability"]["worn"], strict=True))
    (readings,) = past["readings"]
    assert [worn[time] for time in readings["times"]] == pytest.approx(expected, abs=2e-3)
    assert (readings["median"], readings["edges"], past["whole"]) == (BANDS, truth.PUMP_EDGES, True)
    asset = service.api("asset", name="pump-1")
    curves = asset["curves"]
    assert curves["reliability"] == pytest.approx([(belief @ expm(rates * t)).sum() for t in curves["ahead"]], abs=2e-3)
    assert curves["reliability"][-1] == pytest.approx(asset["forecasts"][0]["reliability"], abs=1e-6)
    assert f"most likely ({100 * belief[1]:.0f}%) been “worn”" in asset["why"] and "readings of x" in asset["why"]
    assert "data stopped 7 days ago" in service.api("asset", name="pump-2")["why"]
    assert "up again" in service.api("asset", name="fan-2")["why"]
    assert service.api("asset", name="m99")["forecasts"] == [] and service.api("asset", name="stray", expect=404)


def test_the_data_route_names_what_is_amiss(service):
    data = service.api("data")
    assert (names(data["silent"]), names(data["unknown"]), data["broker"]) == (["pump-2"], ["stray"], None)
    (rejection,) = service.api("history/rejected")["items"]
    assert rejection["payload"] == "{broken" and "not JSON" in rejection["reason"]


def test_history_comes_as_json_and_as_csv_and_names_stay_text(service):
    page = service.api(
        "history/readings", asset="pump-1", since="2001-09-12T09:00", until="2001-09-16T09:00", limit=3, offset=1
    )
    assert (page["total"], [row["value"] for row in page["items"]]) == (4, BANDS[2:5])
    assert page["items"][0]["time"] == "2001-09-13T00:00:00Z"
    assert service.api("history/snapshots", asset=ODD, newest_first=True)["items"][0] in service.rows()
    assert service.api("history/estimates", **{"class": "fan"})["items"][0]["transitions"][0]["scale"] == 480
    rows = list(csv.DictReader(service.get("/api/v1/history/states?format=csv")[1].splitlines()))
    assert len(rows) == 8 and f"'{ODD}" in [row["asset"] for row in rows]
    assert service.api("history/readings", limit=0)["items"] == []
    assert "no column" in service.api("history/rejected", asset="a", expect=422)["detail"]
    assert "not a time" in service.api("history/states", since="then", expect=422)["detail"]
    assert "The tables are" in service.api("history/outbox", expect=404)["detail"]


def test_metrics_hold_the_riskiest_assets_up_to_the_limit(service):
    families = {family.name: family.samples for family in text_string_to_metric_families(service.get("/metrics")[1])}
    reliability = {sample.labels["asset"]: sample.value for sample in families["wearline_reliability"]}
    assert set(reliability) == {"pump-1", "pump-2", ODD} and reliability[ODD] == pytest.approx(0.69, abs=1e-4)
    assert families["wearline_assets_left_out"][0].value == 4


def test_the_scheduled_export_can_be_read_while_it_runs(service):
    path = service.log.parent / "out/alerts.parquet"
    found = eventually(lambda: path.exists() and duckdb.read_parquet(str(path))["asset"].fetchall(), "the export")
    assert sorted(found) == [(ODD,), ("pump-2",)]


def test_openapi_describes_every_route(service):
    described = service.api("openapi.json")
    routes = [(path, method, about) for path, item in described["paths"].items() for method, about in item.items()]
    assert {"/api/v1/assets", "/api/v1/events", "/api/v1/alerts/{id}/shelve", "/metrics"} <= set(described["paths"])
    assert "/internal" not in json.dumps(described)
    for path, _, about in routes:
        assert "/api/" not in path or about["responses"]["200"]["content"]["application/json"]["schema"], path


def test_each_answer_is_of_the_type_that_describes_it(service):
    """Making a struct checks nothing, so the answers are read back strictly."""
    pump, of_pumps = {"name": "pump-1"}, {"class": "pump"}
    for route, parameters, described in (
        ("plant", {}, schemas.Plant),
        ("pulse", {}, schemas.Pulse),
        ("data", {}, schemas.Data),
        ("status", {}, list[schemas.Forecast]),
        ("assets", {}, schemas.Fleet),
        ("asset", pump, schemas.Asset),
        ("asset/timeline", pump, schemas.Timeline),
        ("model", of_pumps, schemas.Model),
        ("track", of_pumps, Track),
        ("alerts", {}, schemas.Page[schemas.Alert]),
    ):
        answer = service.api(route, **parameters)
        assert json.loads(msgspec.json.encode(msgspec.convert(answer, described))) == answer, route


def test_events_and_alerts_can_be_acted_on(plant):
    site = plant(m=GRADES | {"assets": ["m*"]}, top='schedule.every = "1h"\n' + alerts(RULE))
    site.add([graded(0, "m", "r05")]).restart()
    service = site.serve()
    for wrong, cause in (
        ({"state": "odd"}, "not a state"),
        ({"asset": "x"}, "no class"),
        ({"time": "2999-01-01"}, "ahead"),
    ):
        assert cause in service.api("events", {"asset": "m", "state": "r31"} | wrong, expect=422)["detail"]
    event = {"asset": "m", "state": "r31", "kind": "new", "time": "2001-09-11T00:00:00Z"}
    assert [service.api("events", event)["added"] for _ in range(2)] == [True, False]
    (alert,) = eventually(lambda: service.api("alerts")["items"], "the alert, long before the next slot")
    act = f"alerts/{alert['id']}"
    assert service.api(f"{act}/acknowledge", {})["acknowledged"] == event["time"]
    assert service.api(f"{act}/shelve", {"for": "1d"})["shelved_until"] == "2001-09-12T00:00:00Z"
    assert "must lie after" in service.api(f"{act}/shelve", {"until": "2001-01-01"}, expect=422)["detail"]
    assert service.api(f"{act}/unshelve", {})["shelved_until"] is None
    service.api("events", {"asset": "m", "state": "r05", "kind": "new"})
    (past,) = eventually(lambda: service.api("alerts", status="resolved")["items"], "the recovery")
    assert (past["id"], past["acknowledged"]) == (alert["id"], event["time"]) and "back above 80%" in past["resolution"]
    service.api(f"{act}/acknowledge", {}, expect=404)
    statuses = [row["status"] for row in service.api("history/alerts")["items"]]
    assert statuses == ["firing", "acknowledged", "shelved", "unshelved", "resolved"]


def test_the_model_lies_over_the_nelson_aalen_estimate_and_old_rows_come_from_the_log(plant):
    stays = [3, 5, 8, 13, 21, 34]
    events = [e for k, stay in enumerate(stays) for e in (graded(0, f"m{k}", "up"), (stay + 0.01, f"m{k}", "down"))]
    events += [graded(0, "long", "up"), *((day / 10, "long", {"x": day % 2}) for day in range(1, 400))]
    site = plant(m=machine(move("up", "down", "weibull"), step=0.1, indicators={"x": {"edges": [0.5]}}), top=FAST)
    site.add(events).restart()
    service = site.serve()
    (found,) = eventually(lambda: service.api("model", **{"class": "m"}), "the model")["transitions"]
    times = np.array(found["fit"]["times"])
    hazard = sum((times > stay + 0.01) / (7 - k) for k, stay in enumerate(stays))
    assert found["fit"]["observed"] == pytest.approx(1 - np.exp(-hazard), abs=0.02)
    assert found["fit"]["fitted"] == pytest.approx(truth.distribution(found).cdf(times), abs=1e-6)
    assert found["history"][-1]["scale_interval"] == found["scale_interval"]
    recent, whole = (service.api("asset/timeline", name="long", whole=whole) for whole in (False, True))
    assert not recent["whole"] and recent["since"] > whole["since"] == whole["times"][0] == "2001-09-10T00:00:00Z"
    assert len(recent["readings"][0]["median"]) == 256 and len(whole["readings"][0]["median"]) == 399
