"""Which legacy code page some text is in. On a few words a detector is often wrong, so it may be none."""

import codecs
import re
from itertools import pairwise

_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257", "mac-roman", "cp850")
_OTHERS = ("cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5hkscs")
# The distinct bytes beyond ASCII that the detector must have seen.
_ENOUGH_OF_LATIN, _ENOUGH_OF_OTHERS = 3, 9
# A Western word keeps to the letters of one language. The same bytes in another code page seldom do.
_ALPHABETS = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúüñ", "áàâãçéêíóôõúü", "àçèéìíïòóùú", "åæøé", "åäöé")
_WORDS_OF_ONE_LETTER = "àéèåøóÀÉÈÅØ"
_WORD, _UNIT = re.compile(r"[^\W\d_]+"), re.compile("[µºª²³¼½¾]")
_STRAY_SIGN = re.compile(
    r"[\ufffd\u2500-\u25ff¤¦¨¬¯¶\xb8¹\u02c6\u02dcƒ\u201a]|[£¥³][^\W\d_]|[^\x00-\x7f\xa0]{6}"
    r"|[^\W\d_][£¥§©®±²³¼½¾¿¡«»“”„†‡‰•™…\u2018\u2039\u203a]+[^\W\d_]"
)


def guess_code_page(sample: bytes) -> str | None:
    """From the lines of a file that are not UTF-8."""
    western = sample.decode(_WESTERN, "replace")
    words = _accented_words(western)
    fallback = _WESTERN if _looks_latin(western) and all(map(_is_western, words)) else None
    evidence = len({byte for byte in sample if byte > 127})
    if evidence < _ENOUGH_OF_LATIN or (fallback and _is_western("".join(words))):
        return fallback
    import chardet

    name = codecs.lookup(
        chardet.detect(sample, include_encodings=[*_LATIN, *_OTHERS])["encoding"] or "ascii"
    ).name
    text = sample.decode(name, "replace")
    if name not in _LATIN:
        return fallback or (name if evidence >= _ENOUGH_OF_OTHERS else None)
    if text == western or not _looks_latin(text):
        return fallback
    return None if fallback else name


def _accented_words(text: str) -> set[str]:
    return {word for word in _WORD.findall(_UNIT.sub(" ", text)) if not word.isascii()}


def _looks_latin(text: str) -> bool:
    return not _STRAY_SIGN.search(text) and not any(
        (len(word) > 2 and not re.search("[A-Za-z]", word))
        or any(left.islower() and right.isupper() and not right.isascii() for left, right in pairwise(word))
        for word in _accented_words(text)
    )


def _is_western(word: str) -> bool:
    if len(word) == 1:
        return word in _WORDS_OF_ONE_LETTER
    accented = [letter for letter in word.lower() if not letter.isascii()]
    return len(accented) < len(word) and any(set(accented) <= set(letters) for letters in _ALPHABETS)
