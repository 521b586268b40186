"""The setting `where`: a condition on a table's rows, parsed into a tree and never run as code.

It is written as in Python or as in QGIS: `type == 'Link5G' and height >= 6`, `"type" = 'Link5G'`.
"""

import re
from typing import NamedTuple

Value = str | float | bool
"""An empty text stands for a missing value."""

_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|"[^"]*"|`[^`]*`|[=!<>]=|<>|[=<>()\[\],]|[^\s'"`=!<>()\[\],]+|\S"""
)
_OPERATORS = ("=", "==", "!=", "<>", "<", "<=", ">", ">=", "in", "like", "ilike", "is")
_RESERVED = {*_OPERATORS, "and", "or", "not", *"()[],!'\"`", ""}
_CONSTANTS: dict[str, Value] = {"true": True, "false": False, "null": "", "none": ""}
_SIGNS = {"&": "and", "&&": "and", "|": "or"}
_LONGEST = 20_000
_DEEPEST = 50


class Comparison(NamedTuple):
    """A column that is `in` some values, `like` a pattern, or `<`, `<=`, `>` or `>=` a value."""

    column: str
    operator: str
    values: tuple[Value, ...]


class Joined(NamedTuple):
    """Conditions joined by `and` or `or`, or one after `not`."""

    operator: str
    parts: tuple["Comparison | Joined", ...]


Condition = Comparison | Joined


def parse(text: str) -> Condition:
    """Return a condition's tree, or raise a `ValueError` that says what it should look like."""
    if len(text) > _LONGEST:
        raise ValueError(f"must be at most {_LONGEST:,} characters long")
    parser = _Parser([_SIGNS.get(token, token) for token in _TOKEN.findall(text)][::-1])
    condition = parser.joined("or", 0)
    parser.expect("")
    return condition


def checked(text: str) -> str:
    """Return the text of a condition that parses."""
    parse(text)
    return text


def columns_in(condition: Condition | str | None) -> list[str]:
    """Return the columns that a condition, or its text, names."""
    if isinstance(condition, Joined):
        return [column for part in condition.parts for column in columns_in(part)]
    if isinstance(condition, str):
        return columns_in(parse(condition))
    return [condition.column] if condition else []


class _Parser:
    """Recursive descent over tokens, of which the next is the last in the list."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = tokens

    def joined(self, operator: str, depth: int) -> Condition:
        parts: list[Condition] = []
        while not parts or self.take(operator):
            parts.append(self.joined("and", depth) if operator == "or" else self.single(depth))
        return parts[0] if len(parts) == 1 else Joined(operator, tuple(parts))

    def single(self, depth: int) -> Condition:
        if depth > _DEEPEST:
            raise ValueError(f"must be nested at most {_DEEPEST} deep")
        if self.take("not"):
            return Joined("not", (self.single(depth + 1),))
        if self.take("("):
            inner = self.joined("or", depth + 1)
            self.expect(")")
            return inner
        column, negated = self.text(), self.take("not")
        operator = self.expect(*_OPERATORS)
        negated ^= operator in ("!=", "<>") or (operator == "is" and self.take("not"))
        values = self.values() if operator == "in" else (self.value(),)
        kind = "like" if "like" in operator else operator if operator in _OPERATORS[4:8] else "in"
        comparison = Comparison(column, kind, values)
        return Joined("not", (comparison,)) if negated else comparison

    def values(self) -> tuple[Value, ...]:
        closing = ")" if self.expect("(", "[") == "(" else "]"
        values = [self.value()]
        while self.take(",") and self.next != closing:
            values.append(self.value())
        self.expect(closing)
        return tuple(values)

    def value(self) -> Value:
        is_quoted, text = self.next[:1] in "'\"`", self.text()
        if not is_quoted and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text):
            return float(text)
        return text if is_quoted else _CONSTANTS.get(text.lower(), text)

    def text(self) -> str:
        """Take what is in quotes, or words up to the next sign."""
        if self.next in _RESERVED:
            self.expect()
        if self.next[0] in "'\"`":
            return self.tokens.pop()[1:-1].replace("''", "'")
        words = []
        while self.next not in _RESERVED and self.next[0] not in "'\"`":
            words.append(self.tokens.pop())
        return " ".join(words)

    @property
    def next(self) -> str:
        return self.tokens[-1].lower() if self.tokens else ""

    def take(self, token: str) -> bool:
        return self.next == token and bool(self.tokens.pop())

    def expect(self, *tokens: str) -> str:
        if self.next not in tokens:
            raise ValueError(
                "must compare columns with values, as in status == 'live' and 'top (m)' >= 6, and "
                + (f"{self.tokens[-1]} is out of place" if self.tokens else "it ends too soon")
            )
        return self.tokens.pop().lower() if self.tokens else ""
