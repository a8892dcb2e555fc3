"""The public surface: names, arguments, fitted attributes and flags.

With a release installed, `python -m tests.surface` records that release's, which all later ones
must keep.
"""

import contextlib
import inspect
import io
import json
import re
from pathlib import Path

import distglm as dg
from distglm.cli import main
from tests.io.specimens import SPECIMENS, fit

FOLDER = Path(__file__).with_name("surfaces")
#: The public members of the parts of a model. Their others are what one package asks of another.
PARTS = {
    dg.families.Family: {"name", "unit_deviance", "variance"},
    dg.metrics.Metric: {"fit", "squared_distances"},
    dg.penalties.Penalty: {"delta", "norm"},
    dg.terms.Term: set(),
}


def arguments(function):
    """Each argument's position, if it may be given by one, and its default."""
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        by_position = parameter.kind != parameter.KEYWORD_ONLY
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        found[parameter.name] = [position if by_position else None, default]
    return found


def public_items():
    for name in dg.__all__:
        item = getattr(dg, name)
        if inspect.ismodule(item):
            yield from ((f"{name}.{each}", getattr(item, each)) for each in item.__all__)
        else:
            yield name, item


def own_members(kind):
    """The public ones that distglm defines. scikit-learn's change with its versions."""
    public = next((names for base, names in PARTS.items() if issubclass(kind, base)), dir(kind))
    for name in sorted(public):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        if owner.__module__.startswith("distglm") and not re.match(r"_|set_\w+_request", name):
            yield name, getattr(kind, name)


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"(?m)^ +(--[a-z-]+)", text.getvalue())))


def surface():
    calls = {}
    for name, item in public_items():
        is_warning = inspect.isclass(item) and issubclass(item, Warning)
        calls[name] = {} if is_warning else arguments(item)
        for member, value in own_members(item) if inspect.isclass(item) else ():
            calls[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else {}
    fitted = {name: vars(fit(name)[0]) for name in SPECIMENS}
    return {
        "calls": calls,
        "attributes": {
            name: sorted(key for key in state if key.endswith("_") and not key.startswith("_"))
            for name, state in fitted.items()
        },
        "flags": {command: flags(command) for command in ("fit", "predict", "summary")},
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"{dg.__version__}.json").open("x", encoding="utf-8") as file:
        print(json.dumps(surface(), separators=(",", ":")).replace('},"', '},\n"'), file=file)
