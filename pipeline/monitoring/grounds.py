"""What a class's forecasts rest on, besides new data and the time. A figure that moves with these has not recovered."""

from __future__ import annotations

from typing import NamedTuple


class Grounds(NamedTuple):
    """It is stored with an alert, so a new field needs a default."""

    settings: str
    """A fingerprint of the class's settings."""
    revision: int
    """When events were last retracted or put back, as an arrival number."""
    unknown_states: int
    """How many stored events name a state that the class does not have."""

    def has_forgotten(self, earlier: Grounds | None) -> bool:
        """Whether a change of the settings has left the class unable to read events that it once understood."""
        if earlier is None:
            return self.unknown_states > 0
        return self.settings != earlier.settings and self.unknown_states > earlier.unknown_states

    def change_since(self, earlier: Grounds | None) -> str:
        """Say in a sentence what has changed, if anything has."""
        if self.has_forgotten(earlier):
            return "Stored events name states that the class no longer has."
        if earlier and self.settings != earlier.settings:
            return "The class's settings have changed."
        if earlier and self.revision != earlier.revision:
            return "Events have been retracted or put back."
        return ""
