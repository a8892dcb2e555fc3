"""Write docs/reference from the docstrings: python docs/build_reference.py."""

import inspect
import re
import textwrap
from pathlib import Path

import distglm as dg

FOLDER = Path(__file__).with_name("reference")
MODULES = ["metrics", "families", "terms", "penalties", "inference", "plots", "io", "exceptions"]
#: Sections whose unindented lines each start an entry.
LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also"}
#: The public members of the parts of a model. Their others are what one package asks of another.
PARTS = {
    dg.families.Family: {"name", "unit_deviance", "variance"},
    dg.metrics.Metric: {"fit", "squared_distances"},
    dg.penalties.Penalty: {"delta", "norm"},
    dg.terms.Term: set(),
}


def markdown(docstring):
    """A NumPy-style docstring as Markdown."""
    opening, *sections = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", docstring)
    parts = [opening.strip()]
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        if heading == "Examples":
            text = f"```pycon\n{text.strip()}\n```"
        elif heading in LISTS:
            entries = re.findall(r"(?m)^(\S.*)((?:\n +.*|\n(?=\n ))*)", text)
            text = "\n".join(
                f"- `{head}` {' '.join(body.split())}".rstrip() for head, body in entries
            )
        parts.append(f"**{heading}**\n\n{text.strip()}")
    return re.sub(r"(?<!`)``(?!`)", "`", "\n\n".join(parts))


def signature(name, item):
    """Without annotations, which the docstring words better."""
    found = inspect.signature(item)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    text = f"{name}{found.replace(parameters=bare, return_annotation=found.empty)}"
    return "```text\n" + textwrap.fill(text, 96, subsequent_indent="    ") + "\n```"


def public_names(kind):
    """Those that distglm defines. scikit-learn's change with its versions."""
    public = next((names for base, names in PARTS.items() if issubclass(kind, base)), dir(kind))
    for name in sorted(public):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        if owner.__module__.startswith("distglm") and not re.match(r"_|set_\w+_request", name):
            yield name


def members(kind):
    """The public methods and properties."""
    items = ((name, getattr(kind, name)) for name in public_names(kind))
    return [
        (n, item) for n, item in items if inspect.isfunction(item) or isinstance(item, property)
    ]


def entry(name, item, described):
    """A function, or a class with the members that no earlier class has shown."""
    parts = [f"## {name}"]
    if not (inspect.isclass(item) and (issubclass(item, Warning) or inspect.isabstract(item))):
        parts.append(signature(name, item))
    parts.append(markdown(inspect.getdoc(item)))
    shared = []
    for member, value in members(item) if inspect.isclass(item) else ():
        text = inspect.getdoc(value) or ""
        if first := described.get((member, text)):
            shared.append(f"[`{member}`](#{first.lower()}{member})")
            continue
        described[member, text] = name
        call = [signature(member, value)] if inspect.isfunction(value) else []
        parts += [f"### {name}.{member}", *call, markdown(text)]
    if shared:
        parts.insert(3, textwrap.fill(f"Also {', '.join(shared)}.", 100, break_long_words=False))
    return "\n\n".join(filter(None, parts))


def pages():
    """The text of each file."""
    in_modules = {name for module in MODULES for name in getattr(dg, module).__all__}
    top = [name for name in dg.__all__ if name not in (*MODULES, *in_modules)]
    groups = {"models": (dg, top)} | {m: (getattr(dg, m), getattr(dg, m).__all__) for m in MODULES}
    made, rows = {}, []
    for title, (module, names) in groups.items():
        described = {}
        entries = [entry(name, getattr(module, name), described) for name in names]
        heading = f"# {module.__name__}\n\n{markdown(inspect.getdoc(module))}"
        made[f"{title}.md"] = "\n\n".join([heading, *entries]) + "\n"
        links = ", ".join(f"[{name}]({title}.md#{name.lower()})" for name in names)
        rows.append(f"| [`{module.__name__}`]({title}.md) | {links} |")
    made["README.md"] = (
        "# API reference\n\nBuilt from the docstrings by `python docs/build_reference.py`. These "
        "names are public; all others may\nchange. `Dist`, `D2`, `Gram`, `save`, `load` and "
        "`report` are in `distglm` too.\n\n| Module | Names |\n|---|---|\n" + "\n".join(rows) + "\n"
    )
    return made


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        (FOLDER / file).write_text(text, "utf-8")
