"""The `[mqtt]` table. No message repeats the address, since someone may have put a password in it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import SplitResult, urlsplit

import msgspec

from ...connectors.mqtt.broker import Broker
from ...connectors.times import SECOND, parse_duration
from .toml_files import convert, read_secret

if TYPE_CHECKING:
    from ssl import SSLContext

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_FILES = ("ca_file", "cert_file", "key_file", "password_file", "key_password_file")
_PASSWORD, _KEY_PASSWORD = "WEARLINE_MQTT_PASSWORD", "WEARLINE_MQTT_KEY_PASSWORD"


class Mqtt(msgspec.Struct):
    """The table `[mqtt]`."""

    url: str
    client_id: str | None = None
    version: str = "5"
    publish_health: bool = True
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password_file: str | None = None
    alpn: str | None = None
    session_expiry: str = "30d"
    queue_limit: int = Broker.queue_limit
    publish_rate: float | None = None
    single_connection: bool = False

    def broker(self) -> Broker:
        """Only what connects reads the secrets, so that other commands need no access. Raises ValueError."""
        address = _address(self.url)
        return Broker(
            address.hostname or "",
            address.port or _PORTS[address.scheme],
            self.version == "5",
            self._tls() if address.scheme in ("mqtts", "wss") else None,
            (address.path or "/mqtt") if address.scheme in ("ws", "wss") else None,
            self.username,
            self._secret(_PASSWORD, "password_file") if self.username is not None else None,
            self.session_seconds(),
            self.queue_limit,
            self.publish_rate,
        )

    def session_seconds(self) -> int:
        try:
            # MQTT's largest number stands for ever.
            return min(parse_duration(self.session_expiry, least=SECOND) // SECOND, 0xFFFF_FFFF)
        except ValueError as error:
            raise ValueError(f"session_expiry: {error}") from None

    def _secret(self, variable: str, key: str) -> str | None:
        path = getattr(self, key)
        return os.environ.get(variable) or (path and read_secret(Path(path), key))

    def _tls(self) -> SSLContext:
        import ssl

        for key in ("ca_file", "cert_file", "key_file"):
            if (path := getattr(self, key)) and not (Path(path).is_file() and os.access(path, os.R_OK)):
                raise ValueError(f"{key}: cannot read {path}")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise ValueError(f"ca_file: {self.ca_file} holds no certificate in PEM format") from None
        if self.ca_file:
            # Since Python 3.13 this flag refuses an authority without a key usage, as Mosquitto's recipe makes one.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.alpn:
            context.set_alpn_protocols([self.alpn])
        if self.cert_file:
            # Without a password at hand, OpenSSL would wait for one on the terminal.
            password = self._secret(_KEY_PASSWORD, "key_password_file") or ""
            try:
                context.load_cert_chain(self.cert_file, self.key_file, lambda: password)
            except (ssl.SSLError, ValueError):
                raise ValueError(
                    "cert_file and key_file must be a certificate and its key, in PEM format. "
                    f"A key with a password needs {_KEY_PASSWORD} or key_password_file."
                ) from None
        return context


def read_mqtt(table: object, folder: Path) -> Mqtt:
    if isinstance(table, dict) and "password" in table:
        raise ValueError(f"a password does not belong in this file. Set {_PASSWORD}, or password_file.")
    given = convert(table, Mqtt)
    if given.version not in ("5", "3.1.1"):
        raise ValueError(f'version must be "5" or "3.1.1", not {given.version!r}')
    if _address(given.url).scheme not in ("mqtts", "wss") and (given.ca_file or given.cert_file):
        raise ValueError("certificates need a url that starts with mqtts:// or wss://")
    if given.alpn is not None and _address(given.url).scheme not in ("mqtts", "wss"):
        raise ValueError("alpn needs a url that starts with mqtts:// or wss://")
    if given.alpn is not None and not (given.alpn.isascii() and 0 < len(given.alpn) < 256):
        raise ValueError('alpn must be the name of a protocol, such as "x-amzn-mqtt-ca"')
    if given.queue_limit < 0:
        raise ValueError("queue_limit must be a number of messages, or 0 for no limit")
    if given.publish_rate is not None and not given.publish_rate >= 1:
        raise ValueError("publish_rate must be at least 1 a second")
    given.session_seconds()
    for key, needs in (("password_file", "username"), ("key_file", "cert_file"), ("key_password_file", "cert_file")):
        if getattr(given, key) and not getattr(given, needs):
            raise ValueError(f"{key} needs {needs}")
    for key in _FILES:
        if path := getattr(given, key):
            setattr(given, key, str(folder / Path(path).expanduser()))
    return given


def _address(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        is_plain = "@" not in url and not (parts.query or parts.fragment) and url.isprintable() and " " not in url
        if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and is_plain:
            return parts
    except ValueError:
        pass
    raise ValueError(
        'url must look like "mqtt://127.0.0.1:1883", with mqtts:// for TLS, and ws:// or wss:// for WebSockets. '
        f"A user goes under username, and its password in {_PASSWORD} or password_file."
    )
