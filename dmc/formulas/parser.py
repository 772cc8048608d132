"""Formulas as arithmetic. Nothing here, or downstream, hands a user's text to Python or sympy.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import functools
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeAlias

from dmc.values import suggestion

# A number, a name, or a tuple of an operation and its operands.
Tree: TypeAlias = float | str | tuple[Any, ...]

FUNCTIONS = ("sqrt", "exp", "log", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh")
NAME = r"[^\W\d]\w*"

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")
_LONGEST = 20_000
_DEEPEST = 50


def parse(text: str, functions: Collection[str] = FUNCTIONS) -> Tree:
    """Raises a ValueError that says what is wrong with the text."""
    if len(text) > _LONGEST:
        raise ValueError(f"is longer than {_LONGEST:,} characters; split it into definitions")
    parser = _Parser(_TOKEN.findall(text.replace("−", "-")), functions)
    tree = parser.sum()
    parser.expect("")
    return tree


def names_in(tree: Tree) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from names_in(operand)


def evaluate(
    tree: Tree,
    names: Callable[[str], Any],
    functions: Callable[[str], Any],
    number: Callable[[float], Any] = float,
) -> Any:
    """Compute a tree in whatever kind of number the three look-ups give."""
    if isinstance(tree, float):
        return number(tree)
    if isinstance(tree, str):
        return names(tree)
    operation, *operands = tree
    values = [evaluate(operand, names, functions, number) for operand in operands]
    return (_OPERATIONS.get(operation) or functions(operation))(*values)


def calculate(text: str, values: dict[str, float] | None = None) -> float:
    """The value of a formula, which may also use `round`, `floor` and `ceil`."""
    known = {"pi": math.pi} | (values or {})
    builtin = {"abs": abs, "round": round, "**": math.pow}
    try:
        tree = parse(text, (*FUNCTIONS, "round", "floor", "ceil"))
        value = evaluate(tree, known.__getitem__, lambda f: builtin.get(f) or getattr(math, f))
    except KeyError as error:
        raise ValueError(f"{text}: unknown name {error}") from None
    except (ArithmeticError, ValueError) as error:
        raise ValueError(f"{text}: {error}") from None
    if not math.isfinite(value):
        raise ValueError(f"{text}: is not a finite number")
    return float(f"{value:.15g}")  # so that 0.3/0.1 is whole


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda first, *rest: sum(rest, first),
    "*": lambda first, *rest: math.prod(rest, start=first),
    "-": operator.neg,
    "/": functools.partial(operator.truediv, 1),
}


class _Parser:
    def __init__(self, tokens: list[str], functions: Collection[str]) -> None:
        self.tokens, self.functions, self.depth = ["", *reversed(tokens)], functions, 0

    def accept(self, *wanted: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in wanted else ""

    def expect(self, wanted: str) -> None:
        if (found := self.tokens.pop()) != wanted:
            is_operand = found == "(" or re.fullmatch(f"{_NUMBER}|{NAME}", found)
            raise _unexpected(found, "; a product needs its *" if is_operand else "")

    def sum(self) -> Tree:
        return self.chain("+", "-", self.product)

    def product(self) -> Tree:
        return self.chain("*", "/", self.signed)

    def chain(self, direct: str, inverse: str, operand: Callable[[], Tree]) -> Tree:
        operands = [operand()]
        while sign := self.accept(direct, inverse):
            operands.append(operand() if sign == direct else (inverse, operand()))
        return (direct, *operands) if len(operands) > 1 else operands[0]

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise ValueError("is nested too deeply; split it into definitions")
        if sign := self.accept("+", "-"):
            tree = self.signed() if sign == "+" else ("-", self.signed())
        else:
            tree = self.atom()
            if self.accept("^", "**"):
                tree = ("**", tree, self.signed())
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        token = self.tokens.pop()
        if re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                raise ValueError(f"has the number {token}, which is too large")
            return float(token)
        if token != "(":
            if not re.fullmatch(NAME, token):
                raise _unexpected(token)
            if not self.accept("("):
                return token
            if token not in self.functions:
                hint = suggestion(token, self.functions)
                raise ValueError(f"has the unknown function {token}; {hint}")
        inner = self.sum()
        self.expect(")")
        return inner if token == "(" else (token, inner)


def _unexpected(token: str, hint: str = "") -> ValueError:
    return ValueError(f"has an unexpected {token!r}{hint}" if token else "ends too early")
