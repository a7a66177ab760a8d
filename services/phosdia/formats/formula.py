"""A model formula as a user writes it, such as `~ genotype * time + batch + log2(dose + 1)`.

Formula libraries evaluate their text as Python, and a formula reaches servers. So it is taken apart here, by a grammar
that knows only column names, operators and a few transforms. The library then gets a skeleton, `v0 * v1 + v2 + v3`,
in which no letter is the user's.
"""

import re
from dataclasses import dataclass

from phosdia.errors import InputError
from phosdia.formats.run_names import plain_text
from phosdia.formats.tables.headers import header_key

LONGEST_EXPRESSION = 1000
_DEEPEST_NESTING, _HIGHEST_POWER = 10, 6
_NAME = r"`[^`]+`|[^\W\d][\w.]*(?: [\w.]+)*"
_TOKEN = re.compile(
    rf"""\ ?(?:
        (?P<transform>[A-Za-z][\w.]*)\ ?\(\ ?(?P<operand>(?-x:{_NAME}))\ ?
            (?:(?P<mark>,|\+|\^|\*\*)\ ?(?:(?:ref|reference|base|degree)\ ?=\ ?)?
               (?P<argument>'[^']*'|"[^"]*"|[\w.]+(?:-\d+)?)\ ?)?\)
        |(?P<column>(?-x:{_NAME}))(?![\w.]|\ ?\()
        |(?P<operator>(?:\^|\*\*)\ ?[2-9](?![\w.])|[-+:/()]|\*(?!\*)|[01](?![\w.]))
    )""",
    re.VERBOSE,
)
_SYNONYMS = {"factor": "C", "as.factor": "C", "relevel": "C", "as.numeric": "I"}
_NUMBER, _POWER = r"\d*\.?\d+(e-?\d{1,2})?", f"[1-{_HIGHEST_POWER}]"
# What may follow the column within each transform's brackets, with the quotes taken off.
_ARGUMENTS = {
    "C": r"(,.+)?",
    "I": rf"(\^{_POWER})?",
    "poly": rf",{_POWER}",
    **dict.fromkeys(("log", "log2", "log10"), rf"(\+{_NUMBER})?"),
    **dict.fromkeys(("sqrt", "center", "scale"), ""),
}
_GRAMMAR = (
    "A formula holds the design's columns, in `backticks` if they have odd characters; the operators + - * : / and ^2; "
    "and C(x), C(x, 'reference'), I(x), I(x^2), poly(x, 2), log(x), log2(x + 1), log10(x), sqrt(x), center(x) and "
    "scale(x)."
)


@dataclass(frozen=True)
class Variable:
    """A column, perhaps transformed. `argument` is the transform's reference level, power, degree or offset."""

    column: str
    transform: str = ""
    argument: str = ""

    @property
    def name(self) -> str:
        """As it stands in the names of coefficients."""
        if self.transform in ("", "C"):
            return self.column
        mark = {"I": "^", "poly": ", "}.get(self.transform, " + ") if self.argument else ""
        return f"{self.transform}({self.column}{mark}{self.argument})"


@dataclass(frozen=True)
class Formula:
    """In the `skeleton`, `v0` stands for the first of the `variables`, and so on."""

    text: str
    variables: list[Variable]
    skeleton: str

    def error(self, reason: str, code: str = "BAD_DESIGN") -> InputError:
        return InputError(code, f"The formula {self.text!r} {reason}")


def parse_formula(text: str) -> Formula | None:
    """None for an empty text."""
    text = plain_text(text)
    if not text:
        return None
    if len(text) > LONGEST_EXPRESSION:
        raise InputError("BAD_SETTING", f"The formula has over {LONGEST_EXPRESSION} characters. Shorten it.")
    variables: dict[tuple[str, str, str], Variable] = {}
    words, depth, at = [], 0, int(text.startswith("~"))
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token and token["operator"]:
            words.append(token["operator"])
            depth += {"(": 1, ")": -1}.get(token["operator"], 0)
        elif token and (variable := _variable(token)):
            key = (header_key(variable.column) or variable.column, variable.transform, variable.argument)
            variables.setdefault(key, variable)
            words.append(f"v{list(variables).index(key)}")
        else:
            raise _unreadable(text, at)
        if not 0 <= depth <= _DEEPEST_NESTING:
            raise _unreadable(text, at)
        at = token.end()
    formula = Formula(text, list(variables.values()), " ".join(words))
    if not variables:
        raise formula.error("names no column. Write it like '~ genotype * time + batch'.", "BAD_SETTING")
    return formula


def _variable(token: re.Match[str]) -> Variable | None:
    """None if the transform or its argument is not allowed."""
    if token["column"]:
        return Variable(token["column"].strip("`"))
    transform = _SYNONYMS.get(token["transform"], token["transform"])
    mark, argument = (token["mark"] or "").replace("**", "^"), token["argument"] or ""
    argument = argument[1:-1] if argument.startswith(("'", '"')) else argument
    if transform in _ARGUMENTS and re.fullmatch(_ARGUMENTS[transform], mark + argument):
        return Variable(token["operand"].strip("`"), transform, argument)
    return None


def _unreadable(text: str, at: int) -> InputError:
    rest, cure = text[at:].strip(), _GRAMMAR
    if rest.startswith("|"):
        cure = "Random effects are not fitted. Write '+ subject' to give each subject an effect of its own."
    elif rest.startswith("~"):
        cure = "Write nothing before the ~: each site's log2 quantity is what is fitted."
    return InputError("BAD_SETTING", f"The formula {text!r} cannot be read from {rest[:40]!r} on. {cure}")
