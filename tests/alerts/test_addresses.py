"""Environment variables in a receiver's address, judged by what Apprise makes of the result."""

import re
from pathlib import Path

import pytest

from wearline.connectors.notify import Receiver

PASSWORDS = ["p@ss", "p/ss", "p#ss", "p?ss", "p%ss", "p:s s", "a&b;c=d", "pä[ss]\\", "x@127.0.0.2/,json://y"]


@pytest.fixture
def parsed(monkeypatch):
    """Nothing is sent."""

    def parse(address, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return Receiver(address)._apprise[0]

    return parse


@pytest.mark.parametrize("password", PASSWORDS)
def test_a_password_arrives_whole_and_leaves_the_host_alone(parsed, password):
    for address in ("me:${P}@127.0.0.1:9/x", "${LOGIN}@127.0.0.1:9/x", "127.0.0.1:9/x?pass=${P}&user=me"):
        hook = parsed(f"json://{address}", P=password, LOGIN=f"me:{password}")
        assert (hook.user, hook.password, hook.host, hook.port) == ("me", password, "127.0.0.1", 9), address


def test_a_percent_sign_that_escapes_no_character_is_itself(parsed):
    assert parsed("json://me:${P}@127.0.0.1:9", P="p%ab").password == "p%ab"


@pytest.mark.parametrize(
    ("address", "value"),
    [
        ("${V}", "json://me:p%40ss@127.0.0.1:9/a/b?method=PUT"),
        ("${V}/b?method=PUT", "json://me:p%40ss@127.0.0.1:9/a"),
        ("json://${V}", "me:p%40ss@127.0.0.1:9/a/b?method=PUT"),
        ("json://me:p%40ss@${V}/a/b?method=PUT", "127.0.0.1:9"),
        ("json://me:p%40ss@127.0.0.1:9/${V}?method=PUT", "a/b"),
        ("json://me:${V}@127.0.0.1:9/a/b?method=PUT", "p%40ss"),
        ("json://127.0.0.1:9/a/b?${V}", "user=me&pass=p%40ss&method=PUT"),
    ],
)
def test_a_variable_may_hold_any_part_of_an_address(parsed, address, value):
    hook = parsed(address, V=value)
    assert (hook.user, hook.password, hook.host, hook.port) == ("me", "p@ss", "127.0.0.1", 9)
    assert (hook.fullpath, hook.method) == ("/a/b", "PUT")


def test_the_mail_example_of_the_docs_uses_tls(parsed):
    (address,) = re.findall(r'"(mailto[^"]+)"', (Path(__file__).parents[2] / "docs/alerts.md").read_text())
    mail = parsed(address, MAIL_PASSWORD="p@ss")
    assert (mail.secure_mode, mail.port, mail.verify_certificate, mail.password) == ("starttls", 587, True, "p@ss")
