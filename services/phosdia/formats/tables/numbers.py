"""Numbers as people write them: with a decimal point or comma, and perhaps grouped in thousands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ("", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "-")
DECIMAL_MARKS = ".,"
_SPACES = " '\u2019"


def tidied(texts: pa.Array) -> pa.Array:
    """In lower case, with ordinary digits, spaces and minus signs."""
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "\u2212", "-")
    return pc.ascii_lower(texts)


def parse_numbers(texts: pa.Array, mark: str) -> np.ndarray:
    """NaN for each tidied text that is no number with this decimal mark."""
    grouping = f"[{_SPACES}{DECIMAL_MARKS.replace(mark, '')}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+)"
    is_number = pc.match_substring_regex(texts, rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$")
    plain = pc.replace_substring_regex(pc.if_else(is_number, texts, None), grouping, "")
    values = pc.replace_substring(plain, mark, ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isinf(values), np.nan, values)


def is_one_of(texts: pa.Array, words: tuple[str, ...]) -> np.ndarray:
    return pc.is_in(texts, pa.array(words, texts.type)).to_numpy(zero_copy_only=False)
