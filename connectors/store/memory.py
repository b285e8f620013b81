"""What the subscriber and the decoders must still know after a restart."""

from __future__ import annotations

import json
from collections.abc import Sequence

from .database import Store


def memos(store: Store) -> dict[str, str]:
    with store.cursor() as cursor:
        return dict(cursor.execute("FROM memos").fetchall())


def former_filters(store: Store, filters: Sequence[str], first: str) -> list[str]:
    """Note these filters, and return the others that the session has ever had. It began with the `first`."""
    known = set(json.loads(memos(store).get("filters", "[]"))) | {first}
    if not known.issuperset(filters):
        with store.transaction() as cursor:
            cursor.execute("INSERT OR REPLACE INTO memos VALUES ('filters', ?)", [json.dumps([*known, *filters])])
    return sorted(known.difference(filters))


def latest_changes(store: Store, most: int) -> list[tuple[str, int, str]]:
    """The asset, time and state of each asset's last changes that came over MQTT, in order."""
    query = """
        SELECT asset, epoch_us(time), state FROM states WHERE kind = 'change' AND source = 'mqtt'
        QUALIFY row_number() OVER (PARTITION BY asset ORDER BY time DESC, arrival DESC) <= ? ORDER BY time, arrival
    """
    with store.cursor() as cursor:
        return cursor.execute(query, [most]).fetchall()
