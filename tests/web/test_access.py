import socket
import threading

import pytest

from support.grades import GRADES
from wearline.connectors.errors import UserError
from wearline.pipeline.service.service import Service
from wearline.pipeline.web.app import build_app

TOKEN = "correct-horse-battery"
EVENT = {"asset": "a", "state": "r05"}


def test_another_site_can_neither_read_nor_write(plant):
    site = plant(m=GRADES, top='http.url = "https://proxy.example/wear"\nhttp.hosts = ["hall-a"]\n')
    service = site.serve()
    for headers in (
        {"Host": f"rebound.example:{site.port}"},
        {"Host": "localhost.rebound.example"},
        {"Origin": "https://other.example"},
        {"Origin": f"http://127.0.0.1:{site.port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ):
        for route in ("/", "/api/v1/status", "/metrics"):
            assert service.get(route, headers)[0] == 403, headers
        assert service.get("/api/v1/events", headers, EVENT)[0] == 403
    assert service.get("/api/v1/events", {"Content-Type": "text/plain"}, EVENT)[0] == 415
    assert service.api("history/states")["total"] == 0
    for headers in (
        {"Host": f"localhost:{site.port}", "Origin": f"http://localhost:{site.port}"},
        {"Host": "Hall-A"},
        {"Origin": "https://proxy.example"},
    ):
        assert service.get("/api/v1/events", headers, EVENT)[0] == 200
    assert service.get("/asset?name=a", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})[0] == 200
    assert service.get("/static/..%2Fguard.py")[0] == service.get("/static/..")[0] == 404


def test_it_refuses_to_start_in_the_open_without_a_token(plant, monkeypatch):
    site = plant(m=GRADES)
    site.path.write_text(site.path.read_text().replace("127.0.0.1", "0.0.0.0"))
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it began to listen"))
    with pytest.raises(UserError, match="a token is needed"), Service(site.settings, threading.Event(), build_app):
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_token_comes_from_a_file_or_the_environment(plant, monkeypatch, encoding):
    site = plant(m=GRADES, top='http.token_file = "token"\n')
    (site.folder / "token").write_text(TOKEN + "\r\n", encoding)
    assert site.settings.token() == TOKEN
    monkeypatch.setenv("WEARLINE_TOKEN", "brief")
    with pytest.raises(UserError, match="at least 8") as raised:
        site.settings.token()
    assert "brief" not in str(raised.value)


def test_a_token_guards_all_data_and_is_never_logged(plant):
    site = plant(m=GRADES, top=f'http.token = "{TOKEN}"\n')
    service = site.serve().ready()
    for route in ("/", "/api/v1/status", "/api/v1/pulse", "/metrics", "/openapi.json", "/api/v1/history/states"):
        for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer é"}):
            assert service.get(route, headers)[0] == 401
        assert service.get(route, {"Cookie": f"wearline-{site.port}={TOKEN}"})[0] == 401
        assert service.get(route, {"Authorization": f"Bearer {TOKEN}"})[0] == 200
    assert service.get("/api/v1/events", body=EVENT)[0] == 401
    assert service.get("/internal/hello", {"Authorization": f"Bearer {TOKEN}"})[0] == 401
    assert site.run("status", "--json").stdout == "[]\n"
    service.stop()
    assert TOKEN not in service.log.read_text() + repr(site.settings)
