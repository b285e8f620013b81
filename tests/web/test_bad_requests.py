"""Requests that are too long, or hold values of the wrong kind."""

import http.client
import json
from contextlib import closing

import pytest

from support.grades import GRADES
from support.plant import Site
from wearline.pipeline.api.remote import ServiceAddress

TOKEN = "correct-horse-battery"
FILE_BYTES = 6_000_000


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    top = f'http.token = "{TOKEN}"\nlimits.file_bytes = {FILE_BYTES}\n'
    site = Site(tmp_path_factory.mktemp("requests") / "plant", {"m": GRADES}, top)
    service = site.serve().ready()
    yield site
    service.stop()


def ask(site, route, sent=b"", token=TOKEN, headers=None, method="POST"):
    """The status and the detail. `headers` may promise more than is `sent`: the answer must come without the rest."""
    headers = headers or {"Content-Length": len(sent)}
    with closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=60)) as connection:
        connection.putrequest(method, route)
        for name, text in (headers | {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}).items():
            connection.putheader(name, text)
        connection.endheaders(sent)
        response = connection.getresponse()
        return response.status, json.load(response).get("detail")


def chunk(content):
    return b"%x\r\n%s\r\n" % (len(content), content)


CHUNKED = {"Transfer-Encoding": "chunked"}


@pytest.mark.parametrize("route", ["/api/v1/events", "/internal/retract", "/internal/add", "/internal/export_log"])
@pytest.mark.parametrize("headers", [{"Content-Length": 10**8}, {"Content-Length": 10}, CHUNKED])
def test_the_token_is_checked_before_the_body_is_read(site, route, headers):
    assert ask(site, route, token="wrong", headers=headers)[0] == 401


@pytest.mark.parametrize(("route", "most"), [("/sign-in", 65536), ("/api/v1/events", 65536), ("/internal/undo", 2**22)])
def test_a_long_body_is_refused_before_its_end(site, route, most):
    token = ServiceAddress.read(site.settings.store).token if "internal" in route else TOKEN
    refusal = (413, f"A request's body may have at most {most:,} bytes.")
    assert ask(site, route, b"", token, {"Content-Length": most + 1}) == refusal
    assert ask(site, route, chunk(b" " * most) + chunk(b" "), token, CHUNKED) == refusal


def test_a_body_at_the_limit_is_taken_whole_or_in_chunks(site):
    body = b'{"asset": "a", "state": "r05", "time": 1700000000}'.rjust(65536)
    assert ask(site, "/api/v1/events", body)[0] == 200
    assert ask(site, "/api/v1/events", chunk(body[:-9]) + chunk(body[-9:]) + chunk(b""), headers=CHUNKED)[0] == 200


def test_an_import_is_limited_only_by_file_bytes(site, tmp_path):
    rows = "".join(f"{1_700_000_000 + k},{'b' * 240},x,1\n" for k in range(20_000))
    (path := tmp_path / "long.csv").write_text("time,asset,indicator,value\n" + rows)
    assert path.stat().st_size > 2**22
    assert "20,000 readings" in site.run("import", path).stdout
    path.write_text("time,asset,indicator,value\n" + rows * 2)
    assert "raise file_bytes" in site.run("import", path, status=2).stderr
    token = ServiceAddress.read(site.settings.store).token
    for start, cause in ((b'["a", {}, %d]\n' % (FILE_BYTES + 1), "file_bytes"), (b" " * (2**20 + 1), "at most")):
        status, detail = ask(site, "/internal/add", chunk(start), token, CHUNKED)
        assert status == 422 and cause in detail


@pytest.mark.parametrize("wrong", ["NaN", "-Infinity", "1e999", "true", "[NaN]", '{"a": NaN}', r'"\ud800"'])
@pytest.mark.parametrize("field", ["asset", "state", "kind", "time", "installed", "other"])
def test_a_value_of_the_wrong_kind_is_named(site, field, wrong):
    fields = {"asset": '"c"', "state": '"r05"', field: wrong}
    body = "{" + ", ".join(f'"{key}": {text}' for key, text in fields.items()) + "}"
    status, detail = ask(site, "/api/v1/events", body.encode())
    assert status == 422
    assert "Not recorded" in detail if isinstance(detail, str) else detail[0]["loc"][:2] == ["body", field]


@pytest.mark.parametrize("body", [b"NaN", b"\xff", b"{", b"[" * 900 + b"]" * 900, b"[" * 60_000, b"9" * 9000], ids=len)
@pytest.mark.parametrize("route", ["/sign-in", "/api/v1/events", "/api/v1/alerts/x/shelve"])
def test_a_body_that_is_no_object_is_refused(site, route, body):
    assert ask(site, route, body)[0] in (400, 422)


def test_other_routes_take_neither_true_for_a_time_nor_nan_for_a_number(site):
    assert ask(site, "/api/v1/alerts/x/shelve", b'{"until": true}')[0] == 422
    for route in ("assets?within=nan", "history/snapshots?horizon=inf"):
        assert ask(site, f"/api/v1/{route}", method="GET")[0] == 422
