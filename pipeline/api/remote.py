"""How a command or a `Plant` reaches the running service, which alone can open the store."""

from __future__ import annotations

import http.client
import json
import os
import secrets
import shutil
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar
from urllib.parse import urlencode

import msgspec

from ...connectors.errors import UserError
from ...connectors.safe_files import replacing
from ..alerts.results import ReplayReport
from ..backtest.plan import Plan
from ..ingest.upload import ImportProgress, Upload
from ..monitoring.answers import Answer, AssetForecast
from .backend import Backend
from .results import AlertReview, Edit, FoundEvents, Retraction, Sequences

if TYPE_CHECKING:
    from ...connectors.events import Reading, Selection, StateEvent
    from ...connectors.files.frames import FrameCells
    from ..backtest.results import BacktestReport
    from ..learning.summary import ModelSummary
    from ..settings.plant import Settings

T = TypeVar("T")

PREFIX = "/internal"
LONGEST_COMMAND = 4 << 20
"""The most bytes in a request, other than an import."""


class ServiceStopped(UserError):
    """The service that was found no longer answers, or another has taken its place."""

    def __init__(self) -> None:
        super().__init__("The service stopped before it had answered. Run the command again.")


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
        address, path = cls(host, port, secrets.token_urlsafe()), cls.path(store)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(asdict(address), file)
        try:
            yield address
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


class RemoteBackend(Backend):
    """The backend of a running service, over HTTP. Files travel in the requests, so it needs no access to them."""

    def __init__(self, address: ServiceAddress) -> None:
        self._address = address
        with self._request("GET", "hello", {}, timeout=30) as response:
            self.greeting = msgspec.json.decode(response.read(1 << 16), type=Greeting)

    @classmethod
    def find(cls, store: Path) -> Self | None:
        """Find the service that holds this very file. The address in a copy of its folder is ignored."""
        backend = cls.at_address_of(store)
        return backend if backend and backend.greeting.store == _identity(store) else None

    @classmethod
    def at_address_of(cls, store: Path) -> Self | None:
        """Find the service whose address lies beside a store. One that was killed does not answer."""
        if (address := ServiceAddress.read(store)) is None:
            return None
        try:
            return cls(address)
        except (UserError, msgspec.DecodeError):
            return None

    def status(self, at: int | None, asset: str | None = None) -> Answer[list[AssetForecast]]:
        return self._call("status", Answer[list[AssetForecast]], at=at, asset=asset)

    def model(self, at: int | None) -> Answer[dict[str, ModelSummary]]:
        from ..learning.summary import ModelSummary

        return self._call("model", Answer[dict[str, ModelSummary]], at=at)

    def review_alerts(self, states: str) -> AlertReview:
        return self._call("review_alerts", AlertReview, states)

    def add(self, uploads: Sequence[Upload]) -> Iterator[ImportProgress]:
        with self._request("POST", "add", {}, _packed(uploads, self.greeting.file_bytes)) as response:
            yield from _lines(response, ImportProgress)

    def append(self, states: list[StateEvent], readings: list[Reading]) -> int:
        """Send the events in pieces that a request can hold. If that fails midway, all can be sent again."""
        if len(states) + len(readings) < 2 or len(json.dumps((states, readings))) <= LONGEST_COMMAND:
            return self._call("append", int, (states, readings))
        some_states, some_readings = (len(states) + 1) // 2, len(readings) // 2
        rejected = self.append(states[:some_states], readings[:some_readings])
        return rejected + self.append(states[some_states:], readings[some_readings:])

    def names(self) -> tuple[list[str], list[str]]:
        return self._call("names", tuple[list[str], list[str]])

    def is_unset(self, time: int, asset: str, kind: str | None) -> bool:
        return self._call("is_unset", bool, time=time, asset=asset, kind=kind)

    def find_events(self, selection: Selection) -> FoundEvents:
        return self._call("find_events", FoundEvents, selection)

    def retract(self, selection: Selection, reason: str) -> Retraction:
        return self._call("retract", Retraction, selection, reason=reason)

    def undo(self, numbers: list[int]) -> list[Edit]:
        return self._call("undo", list[Edit], numbers)

    def edits(self) -> list[Edit]:
        return self._call("edits", list[Edit])

    def back_up(self, path: Path) -> None:
        with self._request("GET", "backup", {}) as response, replacing(path) as draft, draft.open("wb") as file:
            shutil.copyfileobj(response, file)
            if response.length:
                raise http.client.IncompleteRead(b"")

    def replay(self, tables: list[Any], name: str | None, every: int | None) -> Iterator[float | ReplayReport]:
        with self._request("POST", "replay", {"name": name, "every": every}, json.dumps(tables)) as response:
            yield from _lines(response, float | ReplayReport)

    def backtest(self, plan: Plan) -> Iterator[float | BacktestReport]:
        from ..backtest.results import BacktestReport

        with self._request("POST", "backtest", {}, json.dumps(asdict(plan))) as response:
            yield from _lines(response, float | BacktestReport)

    def sample(self, name: str, step: int, at: int | None) -> Sequences:
        return self._call("sample", Sequences, name=name, step=step, at=at)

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

    def _call(self, route: str, shape: type[T], body: object = None, **query: Any) -> T:
        with self._request("POST", route, query, json.dumps(body)) as response:
            return _decoded(response.read(), shape)

    @contextmanager
    def _request(
        self,
        method: str,
        route: str,
        query: dict[str, Any],
        body: Iterator[bytes] | str | None = None,
        timeout: float | None = None,
    ) -> Iterator[http.client.HTTPResponse]:
        connection = http.client.HTTPConnection(self._address.host, self._address.port, timeout, blocksize=1 << 20)
        given = urlencode({key: value for key, value in query.items() if value is not None}, errors="replace")
        try:
            headers = {"Authorization": f"Bearer {self._address.token}", "Content-Type": "application/json"}
            connection.request(method, f"{PREFIX}/{route}?{given}", body, headers)
            response = connection.getresponse()
            if response.status == 401:
                raise ServiceStopped
            if response.status == 422:
                raise UserError(json.load(response)["detail"])
            if response.status != 200:
                raise UserError(
                    f"The service answered {response.status}: {response.read(500).decode(errors='replace')}"
                )
            yield response
        except (OSError, http.client.HTTPException, tarfile.TarError):
            raise ServiceStopped from None
        finally:
            connection.close()


def check_not_a_twin(settings: Settings) -> None:
    """Refuse a copy of a running plant: it has the original's client id, and would get its messages."""
    if (other := RemoteBackend.at_address_of(settings.store)) is None:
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
    """Yield for each table a line of JSON with its name, recipe and size, and then its bytes."""
    for source, name, recipe in uploads:
        try:
            with _as_file(source) as path, path.open("rb") as file:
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


@contextmanager
def _as_file(source: Path | FrameCells) -> Iterator[Path]:
    if isinstance(source, Path):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        source.write_parquet(path := Path(folder, "frame.parquet"))
        yield path


def _lines(response: http.client.HTTPResponse, shape: Any) -> Iterator[Any]:
    """Yield the values of a streamed answer, which ends with a line of text: "done", or what was wrong."""
    for line in response:
        if not line.endswith(b"\n"):
            break
        if (item := _decoded(line, shape | str)) == "done":
            return
        if isinstance(item, str):
            raise UserError(item)
        yield item
    raise ConnectionError


def _decoded(text: bytes, shape: Any) -> Any:
    try:
        return msgspec.convert(json.loads(text), shape, str_keys=True)
    except msgspec.ValidationError as error:
        raise UserError(f"Cannot read the service's answer ({error}). Restart it if wearline was upgraded.") from None
