"""`wearline export --log`."""

from __future__ import annotations

from pathlib import Path

from ....connectors.errors import UserError
from ...settings.plant import load_settings
from ...web.export_route import RemoteExporter

_WAIT_FOR_THE_STORE_SECONDS = 15.0


def export_log(plant: Path) -> None:
    settings = load_settings(plant)
    if not (settings.export and settings.export.log):
        raise UserError(f'{plant} does not say where the log goes. Add [export], with log = "exports/north".')
    if remote := RemoteExporter.find(settings.store):
        written = remote.export_log()
    else:
        from ....connectors.store.database import Store
        from ...fleet.exporter import export_once
        from ...ingest.inbox import store_leftovers

        _ = settings.classes  # A mistake in them should not leave an empty store behind.
        with Store(settings.store, patience=_WAIT_FOR_THE_STORE_SECONDS) as store:
            store_leftovers(settings, store)
            written = export_once(settings, store)
    print(*written or [f"{settings.export.log} is up to date."], sep="\n")
