"""Between an object and its state in a file, by the schema.

Beside its arguments and fields an estimator may have scikit-learn's ``output`` and ``requests``
settings. Anything but a dataclass may have ``notes``: attributes that the user has put on it.
"""

from dataclasses import is_dataclass
from functools import cached_property
from typing import Any, Literal

from distglm.inference._record import record_of
from distglm.io.model_file._conformity import conforms, require, shown
from distglm.io.model_file._consistency import check_consistency
from distglm.io.model_file._schema import SCHEMA, TAGS, Entry
from distglm.models._base import Model, publish

#: The attribute and the type of each of scikit-learn's settings.
_OUTPUT = "_sklearn_output_config"
_REQUESTS = "_metadata_request"
_EXTRAS = {
    "output": dict[Literal["transform"], Literal["default", "pandas", "polars"]],
    "requests": dict[str, dict[str, bool | str | None]],
    "notes": dict[str, Any],
}
#: What loading makes anew: the caller's functions, and a user's own metric, fitted again.
_REBUILT = ("_borrowed", "_fitted")
_RESERVED = ("__", "_sk", "_metadata", "_repr_", "_ipython_")


def state_of(value: Any) -> dict[str, Any]:
    """What the file holds of an object."""
    entry, own = SCHEMA[TAGS[type(value)]], vars(value)
    attributes = [attribute for attribute, _ in entry.fields.values()]
    state = {name: own[name] for name in entry.arguments}
    if not own.keys().isdisjoint(attributes):
        state |= {name: getattr(value, attribute) for name, (attribute, _) in entry.fields.items()}
    if is_dataclass(value):
        return state
    known = {*entry.arguments, *attributes, *_REBUILT}
    if isinstance(value, Model) and value.__sklearn_is_fitted__():
        known |= {f"{name}_" for name in record_of(value).attributes()}
    notes = {n: v for n, v in own.items() if n not in known and not _is_scratch(value, n)}
    extras = {"output": own.get(_OUTPUT), "requests": _requests(own.get(_REQUESTS)), "notes": notes}
    return state | {name: extra for name, extra in extras.items() if extra}


def _is_scratch(owner: Any, name: str) -> bool:
    """Whether an attribute is a cache, or scikit-learn's own."""
    is_cache = isinstance(getattr(type(owner), name, None), cached_property)
    return is_cache or name.startswith(("_metadata", "_sk"))


def _requests(request: Any) -> dict[str, Any]:
    """What ``set_fit_request`` and its kin were told, by method."""
    methods = {n: part for n, part in getattr(request, "__dict__", {}).items() if n != "owner"}
    return {name: dict(part.requests) for name, part in methods.items() if part.requests}


def build(tag: str, state: dict[str, Any]) -> Any:
    """The object that a state stands for. It is refused unless its methods could work with it."""
    require(tag in SCHEMA, f"unknown class {shown(tag)}")
    entry = SCHEMA[tag]
    has_fields = not entry.arguments and not hasattr(entry.kind, "fit")
    has_fields |= not state.keys().isdisjoint(entry.fields)
    _check_types(tag.partition(".")[2], entry, state, has_fields)
    values = {entry.fields[name][0]: state[name] for name in entry.fields if name in state}
    made = entry.kind(**values) if is_dataclass(entry.kind) else _instance(entry, state, values)
    if has_fields:
        check_consistency(made, state)
    return publish(made, state["record"]) if has_fields and isinstance(made, Model) else made


def _check_types(owner: str, entry: Entry, state: dict[str, Any], has_fields: bool) -> None:
    """A constructor's arguments may be anything, since a fit checks them."""
    types = dict.fromkeys(entry.arguments, Any) | {n: t for n, (_, t) in entry.fields.items()}
    types |= {} if is_dataclass(entry.kind) else _EXTRAS
    required = [name for name, given in entry.arguments.items() if given.default is given.empty]
    for name in (*required, *(entry.fields if has_fields else ())):
        require(name in state or name in entry.optional, f"its {owner} lacks {shown(name)}")
    for name, value in state.items():
        require(name in types, f"{owner} has no attribute {shown(name)}")
        require(conforms(value, types[name]), f"{shown(name)} of its {owner} is of a wrong type")
    for name in state.get("notes", ()):
        # A note may not change how its object behaves.
        is_taken = name.startswith(_RESERVED) or name in (*entry.arguments, *_REBUILT)
        is_taken |= any(name == attribute for attribute, _ in entry.fields.values())
        require(
            not (is_taken or hasattr(entry.kind, name)), f"{owner} has no attribute {shown(name)}"
        )


def _instance(entry: Entry, state: dict[str, Any], values: dict[str, Any]) -> Any:
    """Made without its constructor, which might look among the caller's functions."""
    made: Any = object.__new__(entry.kind)
    # An argument that is newer than the file takes its default.
    arguments = {name: state.get(name, given.default) for name, given in entry.arguments.items()}
    vars(made).update(state.get("notes", {}) | arguments | values)
    if "output" in state:
        vars(made)[_OUTPUT] = state["output"]
    if "requests" in state:
        routing = vars(made)[_REQUESTS] = made.get_metadata_routing()
        for method, aliases in state["requests"].items():
            require(
                method != "owner" and method in vars(routing), f"unknown method {shown(method)}"
            )
            for argument, alias in aliases.items():
                vars(routing)[method].add_request(param=argument, alias=alias)
    return made
