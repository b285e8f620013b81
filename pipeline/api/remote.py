"""How a command reaches the running service, which alone can open the store."""

from __future__ import annotations

import http.client
import json
import os
import secrets
import shutil
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlencode

import msgspec

from ...connectors.errors import UserError
from ...connectors.safe_files import replacing
from ..backtest.plan import Plan
from ..ingest.upload import Upload

if TYPE_CHECKING:
    from ...connectors.events import Selection
    from ..settings.plant import Settings

PREFIX = "/internal"


@dataclass(frozen=True)
class ServiceAddress:
    """The small file beside the store that says where its service listens. Only its owner can read the token."""

    host: str
    port: int
    token: str

    @staticmethod
    def path(store: Path) -> Path:
        return store.with_name(store.name + ".service")

    @classmethod
    def read(cls, store: Path) -> ServiceAddress | None:
        try:
            return cls(**json.loads(cls.path(store).read_text()))
        except PermissionError:
            raise UserError(f"The service of {store} belongs to another user. Run this command as that user.") from None
        except (OSError, ValueError, TypeError):
            return None

    @classmethod
    @contextmanager
    def posted(cls, store: Path, host: str, port: int) -> Iterator[ServiceAddress]:
        card, path = cls(host, port, secrets.token_urlsafe()), cls.path(store)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(asdict(card), file)
        try:
            yield card
        finally:
            path.unlink(missing_ok=True)


class Greeting(msgspec.Struct, frozen=True):
    """What a service says of itself, before a command trusts it with anything."""

    store: tuple[int, int] | None
    """The device and the number of its file. They are the same by any path or mount, and differ for a copy."""
    session: tuple[str, str | None] | None
    """Its broker, and its client id unless that is the store's own."""
    file_bytes: int

    @classmethod
    def of(cls, settings: Settings) -> Greeting:
        session = settings.mqtt and (str(settings.broker), settings.mqtt.client_id)
        return cls(_identity(settings.store), session, settings.limits.file_bytes)


class RemoteBackend:
    """`LocalBackend` over HTTP. Files travel in the requests, so the service needs no access to them."""

    def __init__(self, card: ServiceAddress) -> None:
        self._card = card
        with self._request("GET", "hello", {}, timeout=30) as response:
            self.greeting = msgspec.json.decode(response.read(1 << 16), type=Greeting)

    @classmethod
    def find(cls, store: Path) -> Self | None:
        """The service that holds this very file. The card in a copy of its folder leads to it too, and is ignored."""
        backend = cls.behind_card(store)
        return backend if backend and backend.greeting.store == _identity(store) else None

    @classmethod
    def behind_card(cls, store: Path) -> Self | None:
        """None if no service answers, as when a killed one left its card behind."""
        if (card := ServiceAddress.read(store)) is None:
            return None
        try:
            return cls(card)
        except (UserError, msgspec.DecodeError):
            return None

    def ask(self, question: str, at: int | None) -> dict[str, Any]:
        with self._request("GET", f"ask/{question}", {"at": at}) as response:
            return json.load(response)

    def add(self, uploads: Sequence[Upload]) -> Iterator[dict[str, Any]]:
        with self._request("POST", "add", {}, _packed(uploads, self.greeting.file_bytes)) as response:
            yield from _reports(response)

    def find_events(self, selection: Selection) -> dict[str, Any]:
        return self._call("find_events", selection)

    def retract(self, selection: Selection, reason: str) -> dict[str, int]:
        return self._call("retract", selection, reason=reason)

    def undo(self, numbers: list[int]) -> list[dict[str, Any]]:
        return self._call("undo", numbers)

    def edits(self) -> list[dict[str, Any]]:
        return self._call("edits", None)

    def back_up(self, path: Path) -> None:
        with self._request("GET", "backup", {}) as response, replacing(path) as draft, draft.open("wb") as file:
            shutil.copyfileobj(response, file)
            if response.length:
                raise http.client.IncompleteRead(b"")

    def replay(self, tables: list[Any], name: str | None, every: int | None) -> Iterator[dict[str, Any]]:
        with self._request("POST", "replay", {"name": name, "every": every}, json.dumps(tables)) as response:
            yield from _reports(response)

    def backtest(self, plan: Plan) -> Iterator[dict[str, Any]]:
        with self._request("POST", "backtest", {}, json.dumps(asdict(plan))) as response:
            yield from _reports(response)

    def sample(self, name: str, step: int, at: int | None) -> dict[str, Any]:
        return self._call("sample", None, name=name, step=step, at=at)

    def export(self, folder: Path, as_csv: bool) -> list[Path]:
        written = []
        with self._request("GET", "export", {"as_csv": as_csv}) as response, tarfile.open(None, "r|", response) as tar:
            for member in tar:
                written.append(folder / Path(member.name).name)
                try:
                    folder.mkdir(parents=True, exist_ok=True)
                    target = written[-1].open("wb")
                except OSError as error:
                    raise UserError(f"Cannot write {written[-1]}: {error.strerror}. Choose another folder.") from None
                with target:
                    shutil.copyfileobj(tar.extractfile(member), target)  # pyright: ignore[reportArgumentType]
        return written

    def _call(self, route: str, body: object, **query: Any) -> Any:
        with self._request("POST", route, query, json.dumps(body)) as response:
            return json.load(response)

    @contextmanager
    def _request(
        self,
        method: str,
        route: str,
        query: dict[str, Any],
        body: Iterator[bytes] | str | None = None,
        timeout: float | None = None,
    ) -> Iterator[http.client.HTTPResponse]:
        connection = http.client.HTTPConnection(self._card.host, self._card.port, timeout, blocksize=1 << 20)
        given = urlencode({key: value for key, value in query.items() if value is not None}, errors="replace")
        try:
            headers = {"Authorization": f"Bearer {self._card.token}", "Content-Type": "application/json"}
            connection.request(method, f"{PREFIX}/{route}?{given}", body, headers)
            response = connection.getresponse()
            if response.status == 422:
                raise UserError(json.load(response)["detail"])
            if response.status != 200:
                raise UserError(
                    f"The service answered {response.status}: {response.read(500).decode(errors='replace')}"
                )
            yield response
        except (OSError, http.client.HTTPException, tarfile.TarError):
            raise UserError("The service stopped before it had answered. Run the command again.") from None
        finally:
            connection.close()


def check_not_a_twin(settings: Settings) -> None:
    """A copy of a plant has the original's client id, so the broker would give it the original's messages."""
    if (other := RemoteBackend.behind_card(settings.store)) is None:
        return
    own = Greeting.of(settings)
    if own.store != other.greeting.store and own.session and own.session == other.greeting.session:
        raise UserError(
            f"{settings.store.parent} is a copy of a plant whose service is running, and would take its messages. "
            "Set another client_id under [mqtt], or remove that table."
        )


def check_upload(name: str, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise UserError(
            f"{name} holds more than {most_bytes:,} bytes. Split it, or raise file_bytes under [limits] "
            "and restart the service. Nothing was imported."
        )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _packed(uploads: Sequence[Upload], most_bytes: int) -> Iterator[bytes]:
    """For each file a line of JSON with its name, recipe and size, and then its bytes."""
    for path, name, recipe in uploads:
        try:
            with path.open("rb") as file:
                left = os.fstat(file.fileno()).st_size
                check_upload(name, left, most_bytes)
                yield json.dumps([name, msgspec.to_builtins(recipe), left]).encode() + b"\n"
                while left and (piece := file.read(min(left, 1 << 20))):
                    left -= len(piece)
                    yield piece
        except OSError as error:
            raise UserError(f"Cannot read {name}: {error.strerror}.") from None
        if left:
            raise UserError(f"{name} grew shorter while it was read. Run the command again.")


def _reports(response: http.client.HTTPResponse) -> Iterator[dict[str, Any]]:
    for line in response:
        if (report := json.loads(line)) == "done":
            return
        if isinstance(report, str):
            raise UserError(report)
        yield report
    raise ConnectionError
