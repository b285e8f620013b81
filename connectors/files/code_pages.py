"""Which legacy code page a text is in. A short text rarely shows it, so all that fit are kept."""

from __future__ import annotations

import re
from contextlib import suppress

_WESTERN = ["äöüßé", "àâçéèêëîïôùûœ", "áéíóúüñ", "àèéìòù", "áàâãçéêíóôõú", "åäöé", "åæøé", "éëïöü"]
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ["äöüßé", "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıİöşü"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"],
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_TWO_BYTES = ["cp932", "gb18030", "cp949", "big5"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", *_TWO_BYTES]
_SIGNS = set("°µ²³±€£§–—‘’“”„«»·×…®©™½¼º\xa0Øø")
# A capital or a sign inside a word, or a word of accents alone, is the mark of a wrong code page.
_GARBLED = re.compile(r"[a-z][À-ÖØ-ÞĄĆĘŁŃŚŹŻČŘŠŽ]|[²³£§”»…®©™½¼][a-zß-ž]|[a-zß-ž]{2}[±€“„«×·º][a-z]|[^\x00-\x7f]{5}")
_ENOUGH_BYTES = 12


def fitting_code_pages(words: bytes) -> list[str]:
    """Those in which `words` read as one language, the most usual first.

    >>> fitting_code_pages("Łożysko prędkość".encode("cp1250"))
    ['cp1250']
    """
    latin = [page for page, alphabets in _ALPHABETS.items() if _is_spelt(words, page, alphabets)]
    # Names may come from several languages, but then only Windows' own code pages are likely.
    latin = latin or [page for page in ("cp1252", "cp1250") if _is_spelt(words, page, ["".join(_ALPHABETS[page])])]
    if latin and re.search(rb"[a-zA-Z][\x80-\xff]|[\x80-\xff][a-zA-Z]", words):
        return latin
    if sum(byte > 127 for byte in words) < _ENOUGH_BYTES:
        return [] if re.search(rb"[\x80-\xff]{2}", words) else latin
    from charset_normalizer import from_bytes

    matches = from_bytes(words, cp_isolation=_OTHER_SCRIPTS, preemptive_behaviour=False, enable_fallback=False)
    others = [match.encoding for match in matches if _is_one_script(str(match))]
    if set(others) & set(_TWO_BYTES):
        # Their ranges overlap so much that a few words never tell them apart.
        others += [page for page in _TWO_BYTES if page not in others and "\ufffd" not in words.decode(page, "replace")]
    return latin + others


def _is_spelt(words: bytes, page: str, alphabets: list[str]) -> bool:
    with suppress(UnicodeError):
        decoded = words.decode(page)
        letters = {c for c in decoded if not c.isascii()} - _SIGNS
        spelt = any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets)
        return spelt and not _GARBLED.search(decoded)
    return False


def _is_one_script(decoded: str) -> bool:
    """Latin words with stray Greek or Cyrillic letters in them are accents that were read wrongly."""
    return not re.search(r"[a-zA-Z][\u0370-\u04ff]|[\u0370-\u04ff][a-zA-Z]|[a-z][^\x00-\x7f][a-z]", decoded)
