"""A file in which the user describes devices or messages, such as a DBC or an EDS."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from busscope.errors import ConfigError

_LISTED, _MOST_NOTES = 6, 12
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_WESTERN = re.compile(r"(?<![^\0-\x7f])(?:[°µ²³·±½¼¾§‰€–—‘’“”„…®©™´×]{1,3}|[À-ÿŒœŠšŽž])(?![^\0-\x7f])")
_IN_A_WORD = re.compile(r"(?<=[A-Za-z])[À-ÿ]{2}(?![^\0-\x7f])|(?<![^\0-\x7f])[À-ÿ]{2}(?=[a-z])")
_CYRILLIC = re.compile(r"(?<![^\0-\x7f])(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+|°)(?![^\0-\x7f])")
_EVERYDAY = {
    "gb18030": ("Chinese (GBK)", rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
    "cp932": ("Japanese (Shift JIS)", rb"[\x81-\x83\x88-\x98]."),
    "cp950": ("Chinese (Big5)", rb"[\xa1-\xc6]."),
    "cp949": ("Korean", rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]"),
}
"""Each code page's block of common characters."""


class Description:
    """The `text` of the file at `path`, whatever its encoding, and the flaws that a lenient loader finds in it.

    Call `flaw` for whatever is skipped or mended, and then `report`, or `refuse` if nothing usable is left.
    `what` names the kind of file in an error, as in `database`.
    """

    def __init__(self, path: Path, what: str) -> None:
        self.path = path
        self._flaws: dict[str, dict[str, None]] = {}
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise ConfigError(f"{path}: cannot read the {what}: {error.strerror}") from error
        text, self._guess = _decode(raw)
        self.text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")

    def flaw(self, place: str, problem: str) -> None:
        """`place` is as in `line 12 (Pump)`. Places with the same problem share a note."""
        self._flaws.setdefault(problem, {})[place] = None

    @property
    def flawed(self) -> bool:
        """Whether `flaw` has been called."""
        return bool(self._flaws)

    def report(self, note: Callable[[str], None]) -> None:
        """Pass a sentence for each kind of flaw to `note`, which is usually `Setup.note`."""
        if self._guess:
            note(f"{self.path.name} is not UTF-8 and was read as {self._guess}; if names look wrong, save it as UTF-8")
        for sentence in self._sentences():
            note(f"{self.path.name}: {sentence}")

    def refuse(self, why: str) -> NoReturn:
        """Raise `ConfigError` with the file, `why` and the first flaws."""
        raise ConfigError("; ".join([f"{self.path}: {why}", *self._sentences()[:3]]))

    def _sentences(self) -> list[str]:
        flaws = [(problem, list(places)) for problem, places in self._flaws.items()]
        if len(flaws) > _MOST_NOTES:
            rest = [place for _, places in flaws[_MOST_NOTES - 1 :] for place in places]
            flaws[_MOST_NOTES - 1 :] = [("skipped or mended for other reasons", rest)]
        return [
            ", ".join(places[:_LISTED]) + f" and {len(places) - _LISTED:,} more" * (len(places) > _LISTED) + f": {what}"
            for what, places in flaws
        ]


def _decode(raw: bytes) -> tuple[str, str | None]:
    """The text, and the encoding's name if it had to be guessed and is not the Western one."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace"), None
    if raw[:200].count(0) > len(raw[:200]) // 3:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace"), None
    text = raw.decode("utf-8-sig", "surrogateescape")
    if not (strays := len(re.findall("[\udc80-\udcff]", text))):
        return text, None
    if declared := _DECLARED.match(raw):
        with suppress(LookupError, UnicodeError):
            return raw.decode(declared[1].decode()), None
    fits = _fits(b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*", raw)[:2000]))
    encoding = max(fits, key=fits.__getitem__)
    valid = len(re.findall("[^\0-\x7f]", text)) - strays
    if valid >= strays and fits[encoding] < 0.9:  # UTF-8, edited with another editor
        return re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text), None
    name = "Cyrillic (Windows-1251)" if encoding == "cp1251" else _EVERYDAY.get(encoding, (None,))[0]
    return raw.decode(encoding, "replace"), name


def _fits(sample: bytes) -> dict[str, float]:
    """By code page, the share of the sample's non-ASCII characters that look like ordinary writing.

    A database may hold a single such word, which is too little for the detectors that count letter frequencies.
    """
    western, high = sample.decode("cp1252", "replace"), len(re.findall(rb"[\x80-\xff]", sample))
    fits = {"cp1252": len("".join(_WESTERN.findall(western) + _IN_A_WORD.findall(western))) / high + 0.05}
    for encoding, (_, common) in _EVERYDAY.items():
        letters = re.findall("[^\0-\x7f]", sample.decode(encoding, "replace"))
        known = {letter for letter in set(letters) if re.fullmatch(common, letter.encode(encoding, "replace"))}
        fits[encoding] = sum(letter in known for letter in letters) / len(letters)
        if encoding == "cp949" and len(known) >= 12:  # Hangul lies within Chinese's block, which Chinese would fill
            fits[encoding] += 0.01
    return fits | {"cp1251": len("".join(_CYRILLIC.findall(sample.decode("cp1251", "replace")))) / high}
