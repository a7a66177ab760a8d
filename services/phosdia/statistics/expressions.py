"""A contrast written as arithmetic on names, such as `(KO_60 - KO_0) - (WT_60 - WT_0)` or `(A + B)/2 vs control`.

The text is never evaluated. Its names are replaced by placeholders, and only sums, differences and numbers as
multipliers are then taken from the syntax tree.
"""

import ast
import re
from collections import Counter
from collections.abc import Collection

from phosdia.runtime.settings import suggestion

_QUOTED = re.compile(r"`([^`]+)`|'([^']+)'|\"([^\"]+)\"")
_NUMBER = re.compile(r"\d*\.?\d+(?![\w.])")
_VERSUS = re.compile(r"(?:vs\.?|versus|against)(?!\w)")
_WORD = re.compile(r"[^-+*/() ]+")


class ExpressionError(ValueError):
    """Its message ends the sentence "The contrast ... "."""


def name_key(name: str) -> str:
    return re.sub(r" ?([:,]) ?", r"\1", name.casefold().replace("\u2212", "-"))


def parse_expression(text: str, known: Collection[str], shown: Collection[str]) -> dict[str, float]:
    """The weight of each name in it. `known` has the `name_key` of every name, and `shown` the ones to suggest."""
    words, names = _tokens(name_key(text), known, shown)
    try:
        weights = _weights(ast.parse(" ".join(words), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ExpressionError("cannot be read: an operator or a bracket is missing or left over.") from None
    if not isinstance(weights, dict):
        raise ExpressionError("names no group.")
    summed: Counter[str] = Counter()
    for placeholder, weight in weights.items():
        summed[names[int(placeholder[1:])]] += weight  # type: ignore[assignment]
    return dict(summed)


def _tokens(text: str, known: Collection[str], shown: Collection[str]) -> tuple[list[str], list[str]]:
    """Python's words for the text, with `n0` for the first of the names, and so on. `vs` becomes |, which binds last.

    The longest name that fits is taken, so that one may hold spaces or marks, as `CD4+` does.
    """
    words: list[str] = []
    names: list[str] = []
    longest_first = sorted((name for name in known if name and name in text), key=len, reverse=True)
    rest = text
    while rest := rest.lstrip():
        is_operand = not words or words[-1] in "+-*/(|"
        quoted, number = _QUOTED.match(rest), _NUMBER.match(rest)
        name = next((own for own in longest_first if is_operand and _starts_with(rest, own)), "")
        if number and (
            not name or (name == number[0] and _is_multiplier(words, rest[number.end() :], known))
        ):
            word, length = repr(float(number[0])), number.end()
        elif name or (quoted and (name := "".join(quoted.groups(""))) in known):
            word, length = (
                f"n{len(names)}",
                len(name) if rest.startswith(name) or not quoted else quoted.end(),
            )
            names.append(name)
        elif versus := _VERSUS.match(rest):
            word, length = "|", versus.end()
        elif rest[0] in "+-*/()":
            word, length = rest[0], 1
        else:
            unknown = name or _WORD.findall(rest)[0]
            spelt = {name_key(own): own for own in shown}
            hint = suggestion(unknown, list(spelt)[:40])
            for key, own in spelt.items():
                hint = hint.replace(repr(key), repr(own))
            hint = (
                hint
                if hint.startswith("Did")
                else f"The choices are {', '.join(list(shown)[:40]) or 'none'}."
            )
            raise ExpressionError(f"names {unknown!r}, which is no one group or coefficient. {hint}")
        words.append(word)
        rest = rest[length:]
    return words, names


def _starts_with(text: str, name: str) -> bool:
    return text.startswith(name) and not re.match(r"[\w.:\[]", text[len(name) :])


def _is_multiplier(before: list[str], after: str, known: Collection[str]) -> bool:
    """For a number that also names a group, as the 2 and the 10 of `(2 + 10)/2` may."""
    if before[-1:] == ["*"]:
        return not before[-2:][0][0].isdigit()
    times = re.match(r" ?\* ?([\d.]*)(?![\w.])| ?\*", after)
    return before[-1:] == ["/"] or bool(times and (not times[1] or times[1] in known))


def _weights(node: ast.expr) -> float | dict[str, float]:
    """A number, or the weight of each placeholder."""
    match node:
        case ast.Constant(value=float(number)):
            return number
        case ast.Name(id=name):
            return {name: 1.0}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _times(_weights(operand), -1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left=first, op=operator, right=second):
            match operator, _weights(first), _weights(second):
                case ast.Add(), dict(left), dict(right):
                    return left | right
                case ast.Sub() | ast.BitOr(), dict(left), dict(right):
                    return left | {name: -weight for name, weight in right.items()}
                case (ast.Mult(), float(factor), other) | (ast.Mult(), other, float(factor)):
                    return _times(other, factor)
                case ast.Div(), other, float(divisor) if divisor:
                    return _times(other, 1 / divisor)
    raise ExpressionError(
        "is no weighted sum. Groups can be added, subtracted, and multiplied or divided by numbers."
    )


def _times(value: float | dict[str, float], factor: float) -> float | dict[str, float]:
    return {name: own * factor for name, own in value.items()} if isinstance(value, dict) else value * factor
