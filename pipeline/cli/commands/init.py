"""`wearline init`: a commented plant.toml, fitted to history files if there are any."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ....connectors.errors import UserError
from ...settings.files import recipe_for
from ..starter.template import Proposal, starter_text


def write_starter(files: list[Path], out: Path, overrides: dict[str, Any] | None = None) -> None:
    overrides = overrides or {}
    if out.exists():
        raise UserError(f"{out} already exists. Move it away, or choose another name with --out.")
    recipe_for(out.name, [], overrides)  # A mistake in an option should not end up in the settings.
    if files:
        from ..starter.propose_classes import propose

        proposals = propose(files, overrides)
    else:
        proposals = [Proposal()]
    try:
        out.write_text(starter_text(f"{out.stem}.duckdb", proposals, files, overrides), encoding="utf-8")
    except OSError as error:
        raise UserError(f"Cannot write {out}: {error.strerror}.") from None
    if files:
        for proposal in proposals:
            states, down = ", ".join(proposal.states), ", ".join(proposal.down)
            print(f"Class {proposal.name}: states {states}. Taken as down: {down}.")
        print(f"Wrote {out}. Check it, then run: wearline import {out} {' '.join(map(str, files))}")
    else:
        print(f"Wrote {out}. Describe your machines in it, then run: wearline run {out}")
