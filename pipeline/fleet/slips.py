"""Stray dates and second spellings in one plant's exports, judged as the plant's own service judges them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import pandas as pd

from ...connectors.exchange.reading import Export, days_by_class, names_and_reach, survey
from ...connectors.store.corrections import Corrections
from ...connectors.store.days import Reach
from ...connectors.strays import Record, Strays
from ...models.numerics.workers import Workers
from ..ingest.screening import Names, notes_on_strays
from ..settings.asset_class import AssetClass


def screened(
    rows: pd.DataFrame,
    exports: Sequence[Export],
    class_of: Mapping[str, str],
    classes: Mapping[str, AssetClass],
    workers: Workers,
) -> tuple[pd.DataFrame, dict[str, Corrections], list[str]]:
    """Return the `rows` of the exports' surveys without the strays, the corrections of each class, and notes."""
    signals, states, reaches = zip(*workers(names_and_reach, exports), strict=True)
    names, records = Names(classes), {name: Record() for name in classes}
    names.add(class_of, set().union(*signals), set().union(*states))
    if reduce(Reach.plus, reaches).may_have_strays:
        for days in workers(partial(days_by_class, class_of), exports):
            for name in days.keys() & records.keys():
                records[name].add(days[name])
    strays = {name: record.strays() for name, record in records.items()}
    corrections = {name: names.corrections(name, strays[name]) for name in classes}
    for name in (name for name in classes if strays[name] != Strays()):
        own = [asset for asset, its_class in class_of.items() if its_class == name]
        again = workers(partial(survey, corrections=corrections[name]), exports)
        fresh = pd.concat([table.assign(export=k) for k, table in enumerate(again) if len(table)])
        rows = pd.concat([rows.loc[~rows["asset"].isin(own)], fresh.loc[fresh["asset"].isin(own)]], ignore_index=True)
    return rows, corrections, notes_on_strays(records, strays) + names.notes()
