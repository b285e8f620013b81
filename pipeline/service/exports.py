"""Parquet files on a schedule, for tools that cannot open the live store."""

from __future__ import annotations

import logging
import threading

from ...connectors.errors import UserError
from ...connectors.store.database import Store
from ...connectors.store.export import export_tables
from ...connectors.times import SECOND
from ..settings.plant import Export

log = logging.getLogger(__name__)


def keep_exporting(store: Store, export: Export, first_tick: threading.Event, stop: threading.Event) -> None:
    assert export.folder
    while not (first_tick.wait(0.2) or stop.is_set()):
        pass
    while not stop.is_set():
        try:
            export_tables(store, export.folder, False, export.tables)
        except UserError as error:
            log.warning("The scheduled export failed. %s", error)
        except Exception:
            log.exception("The scheduled export failed")
        stop.wait(export.every / SECOND)
