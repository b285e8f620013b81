"""What the scores come to, in plain words."""

from __future__ import annotations

from collections.abc import Mapping

from ...models.evaluation.results import HorizonScores
from ..text import counted
from .results import Comparison

_NAMES = {"constant_rate": "a constant rate", "weibull": "a Weibull law on age alone"}


def unscored(censored: int) -> str:
    """Say why no forecast of a horizon could be scored."""
    if censored:
        return "Too few outcomes are known to score: most assets were replaced, removed or not seen again in time."
    return "Nothing to score yet: no forecast is as old as this horizon."


def verdict(scores: Mapping[str, HorizonScores], against: Mapping[str, Comparison], failures: int) -> str:
    """Say how wearline did beside the baselines, at one horizon."""
    results = {name: against[name].result for name in _NAMES}
    if "too_few" in results.values():
        seen = counted(failures, "failure")
        return f"Too few assets or failures ({seen}) to tell whether wearline is better than the baselines."

    def margin(name: str) -> str:
        """Give the size of a difference, which can be beyond noise and still too small to matter."""
        theirs = scores[name].brier or 0
        if results[name] == "within_noise" or theirs < 1e-9:
            return ""
        gap = abs(against[name].difference or 0) / theirs
        return f" (by {gap:.0%})" if gap >= 0.01 else " (by under 1%)"

    def than(result: str, link: str) -> str:
        return f" {link} ".join(words + margin(name) for name, words in _NAMES.items() if results[name] == result)

    parts = [
        f"{opening} {names}{closing}"
        for opening, names, closing in (
            ("better than", than("better", "and"), ""),
            ("worse than", than("worse", "and"), ""),
            ("no better than", than("within_noise", "or"), ": the difference is within noise"),
        )
        if names
    ]
    return f"Wearline is {(', but ' if 'better' in results.values() else ', and ').join(parts)}."
