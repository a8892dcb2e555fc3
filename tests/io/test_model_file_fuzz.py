"""Any text in a model file may be replaced, and the file then works or is clearly refused.

DISTGLM_FUZZ=N runs N times as many cases.
"""

import faulthandler
import os
import random
import sys
import zlib
from collections import defaultdict
from contextlib import contextmanager
from functools import partial

import pytest

import distglm as dg
from tests.audit import watched
from tests.checks import slow
from tests.io import formula_specimens
from tests.io.forgery import Forgery
from tests.io.specimens import FOLDER, SPECIMENS, fit, odd_model

pytestmark = pytest.mark.filterwarnings("ignore")

SCALE = int(os.environ.get("DISTGLM_FUZZ", "1"))
CASES_PER_FILE = 15 * SCALE
#: A case takes some milliseconds, so this long is a hang even on a busy machine.
PATIENCE = 120

HOSTILE = [
    *("", " ", "\0", "\ud800", "\x1b[2J", "é" * 5000, "9" * 5000, "(" * 500, "-1", "1e999999999"),
    *("nan", "sNaN", "now", "None", "O", "(2,3)f8,i4", "int64[pyarrow]", "B", "99999999999999D"),
    *("{0.__class__}", "%(x)s%n", "$\\frac{$", "<script>alert(1)</script>", "(a+)+$"),
    *("__class__", "__dict__", "predict", "_title", "leverage_", "_doc_link_module", "_repr_html_"),
    *("os.system", "this", "__import__('this')", "open('{bait}')", "{bait}", "dateutil/{bait}"),
    *("../../../..{bait}", "file://{bait}", "tzfile('{bait}')", "tzlocal()", "UTC+99:99"),
    *("scale(open('{bait}', 'w')) ~ x", "np.load('{bait}')", "np.testing.Ridge(x)", "x.to_csv()"),
    *("I(x * 9**9**9)", "poly(x, 1e9)", "I(zone * 10**10)", "cut(x, 1:1e12)", "bs(x, df=900)"),
    *("I(day > '2020 dateutil/{bait}')", "np.log(x, dtype='f8,(2,)i4')", "mean(x)", "s(x)"),
]


def text_fields(holder, where=""):
    """Each string's description, with a function that replaces it. Keys are strings too."""
    for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
        value = holder[key]
        here = f"{where}/{key}" if isinstance(key, str) else where
        if isinstance(value, dict):
            here += f"/{value.get('class') or value.get('type') or ''}".rstrip("/")
        if isinstance(key, str):
            yield f"{here} (key)", key, partial(renamed, holder, key)
        if isinstance(value, str):
            yield here, value, partial(replaced, holder, key)
        elif isinstance(value, dict | list):
            yield from text_fields(value, here)


@contextmanager
def replaced(holder, key, text):
    before, holder[key] = holder[key], text
    yield
    holder[key] = before


@contextmanager
def renamed(holder, key, text):
    before = dict(holder)
    holder[text] = holder.pop(key)
    yield
    holder.clear()
    holder.update(before)


def some_text(rng, original, siblings, bait):
    """Hostile, random, nearly right, or right for another field of the same sort."""
    cut = rng.randrange(len(original) + 1)
    return rng.choice(
        [
            rng.choice(HOSTILE).replace("{bait}", bait),
            rng.choice(HOSTILE).replace("{bait}", bait),
            "".join(
                chr(rng.randrange(rng.choice([128, 0x11000]))) for _ in range(rng.randrange(9))
            ),
            original[:cut] + rng.choice(["", "_", "A", "0", " "]) + original[cut + 1 :],
            rng.choice(siblings),
        ]
    )


def use(path, new):
    model = dg.load(path)
    model.predict(new)
    for each in getattr(model, "estimators_", [model]):
        summary = each.summary()
        assert "<script" not in summary.as_html()
        summary.as_text()
    return model


def is_clear(error):
    """A ValueError in the library's own words, not one passed up from NumPy or pandas."""
    if isinstance(error, UnicodeEncodeError):
        # pandas says that it allows no surrogates, as it does of a fitted model with such a name.
        return True
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    return trace.tb_frame.f_globals["__name__"].startswith("distglm.")


def described(event):
    """Code objects differ from one compilation to the next, and so do syntax trees."""
    return event if isinstance(event.subject, str | bytes) else (event.name, type(event.subject))


def fuzz(source, new, folder):
    forgery, path, bait = Forgery(source), folder / "forged.model", folder / "bait"
    bait.write_text("source,target\na,b\n")
    use(forgery.write(path), new)
    with watched() as honest:
        use(path, new)
    # What the honest file does, such as opening itself, is not on a forger's say-so.
    allowed = set(map(described, honest))

    # Drawing the description first keeps long lists of labels from taking all the cases.
    fields, words = defaultdict(list), defaultdict(set)
    for where, text, change in text_fields(forgery.document):
        fields[where].append((text, change))
        words[sort_of(where)].add(text)
    rng = random.Random(zlib.crc32(f"{source.name} {source.parent.name == 'version1'}".encode()))
    places, failures, refused = sorted(fields), [], 0
    for _ in range(CASES_PER_FILE):
        original, change = rng.choice(fields[where := rng.choice(places)])
        text = some_text(rng, original, sorted(words[sort_of(where)]), str(bait))
        with change(text):
            forgery.write(path)
        problem = None
        faulthandler.dump_traceback_later(PATIENCE, exit=True, file=sys.__stderr__)
        with watched() as seen:
            try:
                use(path, new)
            except ValueError as error:
                refused += 1
                problem = None if is_clear(error) else error
            except Exception as error:
                problem = error
        faulthandler.cancel_dump_traceback_later()
        events = [event for event in seen if described(event) not in allowed]
        if problem or events:
            failures.append(
                f"{where}: {original[:30]!r} to {text[:30]!r}: {problem!r} {events[:2]}"
            )
    assert not failures, "\n".join(failures)
    assert refused


def sort_of(where):
    return "key" if where.endswith("(key)") else where.rpartition("/")[2] in ("type", "class")


@pytest.mark.parametrize("name", ["odd", *slow(SPECIMENS)])
def test_a_fresh_file(name, tmp_path):
    model, new = odd_model() if name == "odd" else fit(name)
    dg.save(model, source := tmp_path / f"{name}.model")
    fuzz(source, new, tmp_path)


@pytest.mark.parametrize("source", sorted(FOLDER.glob("version1/*.model")), ids=lambda f: f.stem)
@pytest.mark.slow
def test_a_file_of_the_first_format(source, tmp_path):
    fuzz(source, fit(source.stem)[1], tmp_path)


@pytest.mark.parametrize("name", ["caret", "overflow_dblm", "learning", "python"])
def test_a_file_of_the_first_format_with_expressions(name, tmp_path):
    fuzz(formula_specimens.FOLDER / f"{name}.model", formula_specimens.NEW, tmp_path)
