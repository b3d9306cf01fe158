"""The grammar of case-file expressions. Text becomes a tree; Python never sees it."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Generic, NoReturn, TypeVar

from ..core.errors import InputError

MAX_LENGTH = 4000
MAX_NESTING = 32

NAME = r"[^\W\d]\w*"
COMPARISONS = ("<", "<=", ">", ">=")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|\*\*|<=|>=|\S"
)
# What a formula pasted from a document brings along.
_TYPOGRAPHY = {"−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "**": "^"}

T = TypeVar("T")


class Parser(Generic[T]):
    """Recursive descent. The three callbacks build the tree; operators are calls too."""

    def __init__(
        self,
        text: str,
        number: Callable[[float], T],
        name: Callable[[str], T],
        call: Callable[[str, list[T]], T],
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"the expression has {len(text)} characters and the limit is {MAX_LENGTH}; "
                "move parts of it to [parameters]"
            )
        self._number, self._name, self._call = number, name, call
        self._tokens = list(_TOKEN.finditer(text))
        self._next = 0
        self._nesting = 0

    def parse(self) -> T:
        tree = self._comparison()
        if self._peek():
            self._fail("an operator")
        return tree

    def _comparison(self) -> T:
        left = self._sum()
        result = None
        while operator := self._accept(*COMPARISONS):
            right = self._sum()
            link = self._call(operator, [left, right])
            result = link if result is None else self._call("*", [result, link])
            left = right
        return left if result is None else result

    def _sum(self) -> T:
        tree = self._product()
        while operator := self._accept("+", "-"):
            tree = self._call(operator, [tree, self._product()])
        return tree

    def _product(self) -> T:
        tree = self._power()
        while operator := self._accept("*", "/"):
            tree = self._call(operator, [tree, self._power()])
        return tree

    def _power(self) -> T:
        # Every recursion passes through here.
        if self._nesting > MAX_NESTING:
            raise InputError(f"the expression is nested more than {MAX_NESTING} deep")
        self._nesting += 1
        if sign := self._accept("+", "-"):
            tree = self._power()
            if sign == "-":
                tree = self._call("negative", [tree])
        else:
            tree = self._atom()
            if self._accept("^"):
                tree = self._call("^", [tree, self._power()])
        self._nesting -= 1
        return tree

    def _atom(self) -> T:
        if self._accept("("):
            tree = self._comparison()
            self._close()
            return tree
        if not self._peek() or self._tokens[self._next].lastgroup is None:
            self._fail("a number, a name or '('")
        token = self._tokens[self._next]
        self._next += 1
        if token.lastgroup == "number":
            return self._number(float(token[0]))
        if not self._accept("("):
            return self._name(token[0])
        arguments = [self._comparison()]
        while self._accept(","):
            arguments.append(self._comparison())
        self._close()
        return self._call(token[0], arguments)

    def _close(self) -> None:
        if not self._accept(")"):
            self._fail("an operator or ')'")

    def _peek(self) -> str:
        text = self._tokens[self._next][0] if self._next < len(self._tokens) else ""
        return _TYPOGRAPHY.get(text, text)

    def _accept(self, *symbols: str) -> str:
        symbol = self._peek()
        if symbol not in symbols:
            return ""
        self._next += 1
        return symbol

    def _fail(self, expected: str) -> NoReturn:
        found = self._peek()
        if not found:
            raise InputError(f"the expression ends where {expected} should follow")
        token = self._tokens[self._next]
        hint = ""
        if found == ",":
            hint = "; write decimals with a point"
        elif found == "[":
            hint = "; the coordinates are x, y and z"
        elif token.lastgroup or found == "(":
            hint = "; write products with *, and no units"
        raise InputError(
            f"expected {expected} at character {token.start() + 1}, but found {found!r}{hint}"
        )
