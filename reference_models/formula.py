"""The formulas of a part file: arithmetic, comparisons and logic over names. Nothing else can be expressed."""

import ast
import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, reduce
from typing import Any

from bdbench.reference_models.circuit.linear import Analog, clip, curve, lower, upper, value_of


def _ln(number: Analog) -> float:
    """The natural logarithm, for values of the tables: it does not follow a pin."""
    return math.log(value_of(number)) if value_of(number) > 0 else -math.inf


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": lambda *numbers: reduce(lower, numbers),
    "max": lambda *numbers: reduce(upper, numbers),
    "clip": clip,
    "ln": _ln,
    "curve": lambda x, *points: curve(x, points),
}
_ALLOWED = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.Tuple, ast.IfExp),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UnaryOp, ast.USub, ast.Not),
    *(ast.Compare, ast.Gt, ast.Lt, ast.BoolOp, ast.And, ast.Or),
)
_LONGEST = 500
_NAME = re.compile(r"\b[A-Za-z_]\w*")


class Formula:
    """A checked and compiled formula. Call it with a function that gives the value of each name."""

    def __init__(self, text: str) -> None:
        try:
            tree = ast.parse(text.strip() if len(text) <= _LONGEST else "", mode="eval")
        except (SyntaxError, ValueError) as error:
            raise ValueError(f"{text!r} is not a formula of at most {_LONGEST} characters") from error
        for node in ast.walk(tree):
            if not _is_allowed(node):
                raise ValueError(f"{text!r} may use only names, numbers, + - * / < >, logic, {', '.join(_FUNCTIONS)}")
            if isinstance(node, ast.Constant):
                node.value = float(node.value)  # type: ignore[arg-type]
        self.text = text
        names = frozenset(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
        self.names = names - set(_FUNCTIONS)
        self.is_plain = not any(isinstance(node, ast.Call | ast.IfExp | ast.BoolOp) for node in ast.walk(tree))
        self._code = compile(tree, "<formula>", "eval")

    def __call__(self, look_up: Callable[[str], Any]) -> Any:
        return eval(self._code, {"__builtins__": {}}, _Scope(look_up))

    def spelt(self, spelling: Callable[[str], str]) -> str:
        """The formula as people read it: each name replaced by its `spelling`, and no needless brackets."""
        text = _NAME.sub(lambda name: spelling(name[0]) if name[0] in self.names else name[0], self.text)
        with suppress(SyntaxError):  # a symbol may have a space or a comma in it
            text = ast.unparse(ast.parse(text))
        return re.sub(r"(?<=\d)\.0\b", "", text)


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.BinOp) and ast.Tuple in (type(node.left), type(node.right)):
        return False
    return isinstance(node, _ALLOWED)


class _Scope(dict[str, Any]):
    """Looks a name up only when it is reached, so that a branch not taken leaves no condition."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self._look_up = look_up

    def __missing__(self, name: str) -> Any:
        return _FUNCTIONS.get(name) or self._look_up(name)


@cache
def formula(text: str) -> Formula:
    return Formula(text)
