"""A formula's text as numbers, names, quoted text and symbols."""

import re
from dataclasses import dataclass
from typing import Literal

#: What word processors put in place of plain quotes and signs.
_TYPOGRAPHIC = "“”„‘’−–—×∼˜"
_NAME_PART = rf"(?:[A-Za-z0-9_.]|[^\s\x00-\x7f{_TYPOGRAPHIC}])"
_DIGITS = r"[0-9]++(?:_[0-9]++)*+"
#: Passed over, so that ``splines::ns(x)`` is ``ns(x)``: the language has these packages' functions.
_PACKAGE = r"(?:base|stats|splines|mgcv)::(?=[A-Za-z.]+\()"
_TOKEN = re.compile(
    rf"""
    (?P<space>\s+ | {_PACKAGE})
    | (?P<number>
        (?>0[xX][0-9a-fA-F]+ | (?:{_DIGITS}\.?[0-9]*+ | \.[0-9]++)(?:[eE][+-]?[0-9]++)?L?)
        (?!{_NAME_PART}))
    | (?P<text>[rR]?(?:"(?:[^"\\]|\\.)*+" | '(?:[^'\\]|\\.)*+'))
    | (?P<name>{_NAME_PART}++)
    | (?P<quoted>`(?:[^`\\]|\\.)*+`)
    | (?P<symbol>%[A-Za-z.]{{2,}}+% | %[/*>]?% | \*\* | // | [=!<>]= | && | \|[|>] | .)
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4}|.)")
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}
#: Longer whole numbers may not fit in 64 bits, and are read as floats.
_MOST_DIGITS = 18

Kind = Literal["number", "text", "name", "quoted", "symbol", "end"]


@dataclass(frozen=True)
class Token:
    """A piece of the text, and where it starts."""

    kind: Kind
    text: str
    start: int


def tokens(text: str) -> list[Token]:
    """Every piece of ``text`` but the spaces, and then an end."""
    found = [
        Token(match.lastgroup, match[0], match.start())  # type: ignore[arg-type]
        for match in _TOKEN.finditer(text)
        if match.lastgroup != "space"
    ]
    return [*found, Token("end", "", len(text))]


def is_plain_name(text: str) -> bool:
    """Whether ``text`` reads as one name without backticks."""
    match = _TOKEN.fullmatch(text)
    return match is not None and match.lastgroup == "name" and text != "."


def number_of(text: str) -> int | float:
    """The value of a number token."""
    if text[:2] in ("0x", "0X"):
        return int(text, 16) if len(text) < _MOST_DIGITS else float.fromhex(text[:250])
    digits = text.removesuffix("L").replace("_", "")
    return int(digits) if digits.isdigit() and len(digits) <= _MOST_DIGITS else float(digits)


def text_of(token: str) -> str:
    """The value of a text token. As in Python, an unknown escape keeps its backslash."""

    def character(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, match[0])

    return token[2:-1] if token[0] in "rR" else _ESCAPE.sub(character, token[1:-1])


def unquoted(token: str) -> str:
    """The name between backticks, where a backslash escapes a backtick or itself."""
    return re.sub(r"\\([\\`])", r"\1", token[1:-1])


def backticked(name: str) -> str:
    """The inverse of `unquoted`."""
    return "`" + re.sub(r"`|\\(?=[\\`]|\Z)", r"\\\g<0>", name) + "`"
