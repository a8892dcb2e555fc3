"""Drawn trees: the interpreter against plain Python on one row at a time, and printing."""

import math
import operator
import random

import numpy as np
import pandas as pd
import pytest

from distglm._formula import Evaluator, Factor
from distglm._formula.parser import parse_expression
from distglm._formula.printer import printed
from distglm._formula.tree import (
    INFIX,
    PREFIX,
    Attribute,
    Call,
    Collection,
    Dictionary,
    Index,
    Infix,
    Keyword,
    Level,
    Literal,
    Name,
    Prefix,
    Slice,
)
from tests.checks import slow

pytestmark = pytest.mark.filterwarnings("ignore:As in R")

RNG = np.random.default_rng(0)
N = 14
TABLE = pd.DataFrame(
    {
        "real": np.where(RNG.random(N) < 0.2, np.nan, RNG.integers(-24, 25, N) / 8),
        "single": (RNG.integers(1, 40, N) / 8).astype("float32"),
        "small": RNG.integers(-120, 120, N).astype("int8"),
        "unsigned": RNG.integers(0, 4, N).astype("uint32"),
        "large": RNG.integers(1, 9, N) * 2**40,
        "gappy": pd.array([None, *RNG.integers(-3, 4, N - 1)], dtype="Int64"),
        "flag": RNG.random(N) < 0.5,
        "maybe": pd.array([True, None, False, None, *(RNG.random(N - 4) < 0.5)], dtype="boolean"),
    }
)
NA = math.nan


class Undefined(Exception):
    """Python's floats have no answer where IEEE's have an infinity, so the row is skipped."""


def logic(decisive):
    def apply(a, b):
        known = [bool(x) for x in (a, b) if not math.isnan(x)]
        return decisive if decisive in known else NA if len(known) < 2 else not decisive

    return apply


def strict(function):
    return lambda *values: NA if any(map(math.isnan, values)) else function(*values)


def power(a, b):
    return NA if a < 0 and not math.isnan(b) and b % 1 else math.pow(a, b)


BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": strict(operator.truediv),
    "^": power,
    "**": power,
    "&": logic(False),
    "|": logic(True),
    **dict.fromkeys(("%%", "%"), strict(operator.mod)),
    **dict.fromkeys(("%/%", "//"), strict(operator.floordiv)),
    "<": strict(operator.lt),
    "<=": strict(operator.le),
    "==": strict(operator.eq),
    ">": strict(operator.gt),
    ">=": strict(operator.ge),
    "!=": strict(operator.ne),
}
UNARY = {"-": operator.neg, "+": operator.pos, "!": strict(operator.not_)}
FUNCTIONS = {
    "abs": (1, abs),
    "floor": (1, strict(math.floor)),
    "sqrt": (1, lambda x: NA if x < 0 else math.sqrt(x)),
    "is.na": (1, math.isnan),
    "pmin": (2, strict(min)),
    "pmax": (2, strict(max)),
    "xor": (2, strict(lambda a, b: bool(a) != bool(b))),
    "ifelse": (3, lambda test, yes, no: NA if math.isnan(test) else yes if test else no),
    "np.maximum": (2, strict(max)),
    "np.square": (1, lambda x: x * x),
}


def draw(rng, depth):
    """A tree as nested tuples, which share nothing with the parser's nodes."""
    kind = rng.random() if depth else 1
    if kind < 0.55:
        return rng.choice(list(BINARY)), draw(rng, depth - 1), draw(rng, depth - 1)
    if kind < 0.68:
        return rng.choice(list(UNARY)), draw(rng, depth - 1)
    if kind < 0.85:
        name = rng.choice(list(FUNCTIONS))
        return name, *(draw(rng, depth - 1) for _ in range(FUNCTIONS[name][0]))
    return rng.choice([*TABLE.columns, *TABLE.columns, 0, 1, 2, 3, 0.5, "TRUE", "NA"])


def text_of(tree):
    if not isinstance(tree, tuple):
        return str(tree)
    head, *parts = tree[0], *map(text_of, tree[1:])
    if head in FUNCTIONS:
        return f"{head}({', '.join(parts)})"
    return f"({parts[0]} {head} {parts[1]})" if len(parts) == 2 else f"({head}{parts[0]})"


def by_hand(tree, row):
    if not isinstance(tree, tuple):
        value = {"TRUE": 1, "NA": NA, **row}.get(tree, tree)
        return NA if pd.isna(value) else float(value)
    head, *values = tree[0], *(by_hand(part, row) for part in tree[1:])
    table = BINARY if len(values) == 2 else UNARY
    try:
        result = float((FUNCTIONS[head][1] if head in FUNCTIONS else table[head])(*values))
    except (ZeroDivisionError, OverflowError, ValueError):
        raise Undefined from None
    # Libraries may differ in a power's last digit, which a later %% or == would magnify.
    inexact = head in ("^", "**") and not (values[1] in (0, 1, 2) or math.isnan(result))
    if math.isinf(result) or (inexact and result * 2**20 % 1) or (inexact and abs(result) > 2**52):
        raise Undefined
    return result


@pytest.mark.parametrize("seed", [0, *slow(range(1, 8))])
def test_the_interpreter_agrees_with_plain_python(seed):
    rng, rows, compared = random.Random(seed), TABLE.to_dict("records"), 0
    for _ in range(120):
        tree = ("+", draw(rng, 3), ("*", 0, "flag"))
        # Through the printer, so that its parentheses and the parser's precedence are tried too.
        text = printed(parse_expression(text_of(tree)))
        found = Evaluator()(Factor.named(text, TABLE.columns), TABLE).iloc[:, 0]
        for row, value in zip(rows, found.to_numpy(float, na_value=NA), strict=True):
            try:
                expected = by_hand(tree, row)
            except Undefined:
                continue
            assert value == pytest.approx(expected, rel=1e-12, nan_ok=True), (text, row)
            compared += 1
    assert compared > 1200


NAMES = ["a", "x.y", "np.log", "âge", "9nm", "_", "TRUE"]
ODD = ["a b", "it's", 'a"b', "a`b", "back\\", "\\`", "\n", "☃\u2028", "1", "", "%in%", "\x00"]


def any_tree(rng, depth):
    def some(least=0, most=3):
        return tuple(any_tree(rng, depth - 1) for _ in range(rng.randint(least, most)))

    def key():
        parts = tuple(rng.choice([None, *some(1, 1)]) for _ in range(rng.randint(2, 3)))
        return rng.choice([Slice(parts), *some(1, 1)])

    kind = rng.randrange(14) if depth else 13
    if kind < 5:
        level = INFIX[rng.choice(list(INFIX))]
        size = 2 if level in (Level.COMPARISON, Level.POWER) else rng.randint(2, 4)
        operands = some(size, size)
        if getattr(operands[0], "level", None) == level:
            # The parser makes one run of `(a + b) + c`.
            operands = (Name("a"), *operands[:-1])
        symbols = [symbol for symbol in INFIX if INFIX[symbol] == level]
        return Infix(tuple(rng.choices(symbols, k=size - 1)), operands)
    if kind < 7:
        return Prefix(rng.choice(list(PREFIX)), *some(1, 1))
    if kind < 9:
        keywords = tuple(map(Keyword, ("k", "na.rm"), some(0, 2)))
        return Call(rng.choice([Name("f"), *some(1, 1)]), some(), keywords)
    if kind == 9:
        return rng.choice([Attribute(*some(1, 1), "dt"), Index(*some(1, 1), (key(), key()))])
    if kind == 10:
        size = rng.randint(0, 2)
        listed = Collection(rng.choice(["[]", "()"]), some())
        braced = [Collection("{}", some(1)), Dictionary(some(size, size), some(size, size))]
        return rng.choice([listed, *braced])
    numbers = [0, 7, 10**17, 0.1, 2.0, 1e-300, 1e22, math.inf]
    return rng.choice(
        [
            *(Name(rng.choice(NAMES)), Name(rng.choice(ODD), quoted=True)),
            *(Literal(rng.choice(numbers)), Literal(rng.choice(ODD))),
        ]
    )


@pytest.mark.parametrize("seed", [0, *slow([1, 2, 3])])
def test_printing_and_parsing_are_inverse(seed):
    rng = random.Random(seed)
    for _ in range(500):
        tree = any_tree(rng, 4)
        text = printed(tree)
        assert parse_expression(text) == tree, text
        assert printed(parse_expression(text)) == text
        if "!" not in text.replace("!=", ""):
            assert parse_expression(text, python_precedence=True) == tree, text
