"""Formulas: arithmetic on floating-point arrays, and nothing else.

The text is split into tokens here, so Python's parser sees only numbers, placeholder names and
operators, and its tree is walked rather than executed. With no integers, `9**9**9**9` is just inf.
"""

import ast
import copy
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from vmdg.errors import InputError, doubt, suggestion
from vmdg.framework.discretisation.axis import VELOCITIES
from vmdg.framework.discretisation.profile import SPACE_TIME
from vmdg.inputs import brief

LONGEST_FORMULA = 4000
DEEPEST_NESTING = 200
BUILT_IN = {"pi": math.pi, "e": math.e}

Function = tuple[Callable[..., Any], tuple[int, ...]]
"""With the counts of arguments that it takes."""

_UNARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign")
FUNCTIONS: dict[str, Function] = {
    **{name: (getattr(np, name), (1,)) for name in (*_UNARY, "floor", "ceil")},
    **{
        prefix + name: (getattr(np, "arc" + name), (1,))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for prefix in ("a", "arc")
    },
    **dict.fromkeys(("atan2", "arctan2"), (np.arctan2, (2,))),
    **dict.fromkeys(("min", "minimum"), (np.minimum, (2,))),
    **dict.fromkeys(("max", "maximum"), (np.maximum, (2,))),
    "hypot": (np.hypot, (2,)),
    "sech": (lambda x: 1 / np.cosh(x), (1,)),
    "erf": (np.vectorize(math.erf, otypes=[float]), (1,)),
    "where": (np.where, (3,)),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: lambda a, b: 1.0 * (a < b),
    ast.LtE: lambda a, b: 1.0 * (a <= b),
    ast.Gt: lambda a, b: 1.0 * (a > b),
    ast.GtE: lambda a, b: 1.0 * (a >= b),
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "π": " pi "})
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?:(?i:np|numpy|math)\.)?(?P<name>[^\W\d]\w*)"
    r"|(?P<operator>\*\*|[<>]=?|[-+*/%(),])|(?P<other>\S))"
)
Evaluate = Callable[[Mapping[str, Any]], Any]
Value = TypeVar("Value")


def names_in(text: str) -> list[str]:
    tokens = _TOKEN.finditer(text[:LONGEST_FORMULA].translate(_SPELLINGS).strip())
    return [token["name"] for token in tokens if token["name"]]


def resolve(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` spells. T and E are never taken for the time or for e."""
    names = list(known)
    folded = [other for other in names if other.lower() == name.lower() and other not in ("t", "e")]
    return name if name in names else folded[0] if len(folded) == 1 else None


class Formula:
    """Call it with its `variables` as keywords. `fields` are functions that also get x, y and z."""

    def __init__(
        self,
        key: str,
        text: str,
        constants: Mapping[str, float],
        allowed: Iterable[str] = (),
        fields: Mapping[str, Function] | None = None,
    ) -> None:
        self._key, self._text = key, text
        self._constants, self._allowed = {**BUILT_IN, **constants}, tuple(allowed)
        self._fields = fields or {}
        self._words: list[str] = []
        self.variables: list[str] = []
        self.constants_used: set[str] = set()
        if len(text) > LONGEST_FORMULA:
            self._fail(f"a formula may have up to {LONGEST_FORMULA} characters. Use [constants].")
        source = " ".join(map(self._spell, _TOKEN.finditer(text.translate(_SPELLINGS).strip())))
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            self._fail(
                "it is not a formula. Check that brackets pair up and nest less than "
                f"{DEEPEST_NESTING} deep, and write each product with *, as in 2*pi."
            )
        self._tree = tree
        self._evaluate = self._compile(tree, 0)

    def fold(self, visit: Callable[[str, list[Value]], Value]) -> Value:
        """Combine from the leaves up. `visit` is given a number or a name with no operands, or a
        function's name or an operator's ("Add", "Mult", "Pow", ...) with what they gave."""

        def walk(node: Any) -> Value:
            match node:
                case ast.Name(id=word):
                    word = self._words[int(word[1:])]
                    return visit(resolve(word, [*self._allowed, *self._constants]) or word, [])
                case ast.Call(func=ast.Name(id=word), args=operands):
                    name = self._words[int(word[1:])].lower()
                case ast.Compare(left=left, comparators=[right]):
                    name, operands = "Compare", [left, right]
                case ast.BinOp(left=left, op=op, right=right):
                    name, operands = type(op).__name__, [left, right]
                case _:
                    name, operands = type(node.op).__name__, [node.operand]
            return visit(name, list(map(walk, operands)))

        return walk(self._tree)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_evaluate"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._evaluate = self._compile(self._tree, 0)

    def separated(self) -> tuple["Formula", "Formula"] | None:
        """A product as a factor without t and a factor in t alone, if it is one."""
        parts = [self._of(node) for node in _factors(self._tree, self._number("1"))]
        timed = [part._tree for part in parts if part.variables == ["t"]]
        steady = [part._tree for part in parts if "t" not in part.variables]
        if not steady or not timed or len(steady) + len(timed) < len(parts):
            return None
        first, second = (
            self._of(functools.reduce(lambda a, b: ast.BinOp(a, ast.Mult(), b), nodes))
            for nodes in (steady, timed)
        )
        return first, second

    def _of(self, tree: ast.expr) -> "Formula":
        part = copy.copy(self)
        part._tree, part.variables = tree, []
        part._evaluate = part._compile(tree, 0)
        return part

    def _number(self, text: str) -> ast.expr:
        if text not in self._words:
            self._words.append(text)
        return ast.Name(f"w{self._words.index(text)}")

    def __repr__(self) -> str:
        return repr(self._text)

    def __call__(self, **coordinates: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate(coordinates)

    def _fail(self, reason: str) -> NoReturn:
        raise InputError(f"{self._key}: cannot use {brief(self._text)}: {reason}") from None

    def _spell(self, token: re.Match[str]) -> str:
        if token["other"]:
            self._fail(f"{token['other']!r} has no place in a formula, which is arithmetic only.")
        if token["operator"]:
            return token["operator"]
        self._words.append(token["name"] or token["number"].lower().replace("d", "e"))
        return f"w{len(self._words) - 1}"

    def _compile(self, node: ast.expr, depth: int) -> Evaluate:
        if depth > DEEPEST_NESTING:
            self._fail(f"it nests more than {DEEPEST_NESTING} operations. Use [constants].")
        match node:
            case ast.Name(id=word):
                return self._value(self._words[int(word[1:])])
            case ast.UnaryOp(op=op, operand=operand):
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.BinOp(left=left, op=op, right=right):
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.Call(func=ast.Name(id=word), args=operands, keywords=[]):
                return self._call(self._words[int(word[1:])], operands, depth)
            case ast.Tuple():
                self._fail("a comma separates a function's arguments. For a decimal, write 0.5.")
            case ast.Compare():
                self._fail("write a chain of comparisons as a product: (a < x)*(x < b).")
            case _:
                self._fail("it is not arithmetic. Write each product with *, as in 2*(x + 1).")
        parts = [self._compile(operand, depth + 1) for operand in operands]
        return lambda at: function(*(part(at) for part in parts))

    def _value(self, word: str) -> Evaluate:
        if word[0] in "0123456789.":
            number = float(word)
            return lambda at: number
        known = [*self._allowed, *self._constants]
        name = resolve(word, known)
        if name is None:
            self._fail(
                f"the name {brief(word)} is not defined here. {suggestion(word, known[:40])}"
            )
        if word in (*SPACE_TIME, *VELOCITIES) and word != name:
            doubt(
                self._key,
                f"`{word}` was read as the constant `{name}`, since this key cannot depend on "
                f"{word}. Write {name} if that is what you meant, or else remove it.",
            )
        if name not in self._allowed:
            self.constants_used.add(name)
            constant = self._constants[name]
            return lambda at: constant
        self._use(name)
        return lambda at: at[name]

    def _call(self, word: str, operands: list[ast.expr], depth: int) -> Evaluate:
        known, name = {**FUNCTIONS, **self._fields}, word.lower()
        if name not in known:
            hint = suggestion(name, known)
            self._fail(f"{brief(word)} is not a function (a product needs *). {hint}")
        function, counts = known[name]
        if len(operands) not in counts:
            self._fail(f"{name} takes {' or '.join(map(str, counts))} argument(s).")
        parts = [self._compile(operand, depth + 1) for operand in operands]
        if name not in self._fields:
            return lambda at: function(*(part(at) for part in parts))
        try:
            field = function(*(float(part({})) for part in parts))
        except KeyError:
            self._fail(f"the arguments of {name} must be constants.")
        except InputError as error:
            self._fail(str(error))
        self._use("x", "y", "z")
        return lambda at: field(at["x"], at["y"], at["z"])

    def _use(self, *names: str) -> None:
        self.variables += [name for name in names if name not in self.variables]


def _factors(node: ast.expr, one: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _factors(left, one) + _factors(right, one)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return [*_factors(left, one), ast.BinOp(one, ast.Div(), right)]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return [ast.UnaryOp(ast.USub(), one), *_factors(operand, one)]
    return [node]
