"""Bytes to text: by the file's own marks where it has any, else by which code page yields words."""

import codecs
import re
import unicodedata
from itertools import pairwise

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf))([A-Za-z][\w-]*)")
_CODE_PAGES = ("Windows-1252", "Windows-1250", "Windows-1251")
_JUDGED_BYTES = 2**20
_PUNCTUATION = "\xa0\xab\xb0\xb1\xb5\xb7\xbb\xd7\xa7\xa9\xae\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026\u20ac"
_WORD = re.compile(f"[^\\x00-\\x40\\x5b-\\x60\\x7b-\\x7f{_PUNCTUATION}]+")
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,200}")


def marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of Latin text is zero.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def declared_encoding(raw: bytes) -> str | None:
    """What an XML file declares, unless it is Unicode: editors save in another encoding and leave that claim."""
    found = _DECLARATION.match(raw[:200])
    return found[1].decode() if found else None


def likely_code_page(raw: bytes, start: int) -> str | None:
    """The first code page in which the text from `start` on is made of words. None if it is partly UTF-8."""
    sample = raw[max(0, start - _JUDGED_BYTES) : start + _JUDGED_BYTES]
    beyond_ascii = [char for char in sample.decode(errors="replace") if not char.isascii()]
    if beyond_ascii.count("\ufffd") <= len(beyond_ascii) / 2:
        return None
    for code_page in _CODE_PAGES:
        words = [word for word in _WORD.findall(sample.decode(code_page, errors="replace")) if not word.isascii()]
        if all(_is_word(word, cyrillic=code_page.endswith("1251")) for word in words):
            return code_page
    return None


def _is_word(word: str, cyrillic: bool) -> bool:
    """A wrong code page shows as symbols among letters, stray capitals, or long runs of accents."""
    if not word.isalpha() or re.search("[\xaa\xba\u0192\u02c6]", word[:-1]):
        return False
    if cyrillic:
        return not re.search("[A-Za-z]", word) and (word.islower() or word.isupper() or word.istitle())
    stray_capital = any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
    return not stray_capital and not re.search(r"[^\x00-\x7f]{4}", word)


def tidy(text: str) -> str:
    """Drop what editors add unseen, and spell accents one way so that names match across files."""
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if unicodedata.is_normalized("NFC", text):
        return text
    # In pieces, since normalizing takes quadratic time over a long run of accents.
    return _ACCENTED.sub(lambda piece: unicodedata.normalize("NFC", piece[0]), text)
