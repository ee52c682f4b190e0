"""The parts of the manual that are written from the code, as Markdown."""

import inspect
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import bayes_herring as bh
import bayes_herring.api  # registers the harvest rules
import bayes_herring.classical  # and the classical methods
import bayes_herring.components
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.cli import app
from bayes_herring.model import Priors, Spec
from bayes_herring.model.core.component import FORMS, Component, Parameter, is_shipped
from bayes_herring.reporting.figures.catalogue import FIGURES

ROOT = Path(__file__).parents[2]
_BOOKKEEPING = {"form", "changed_priors", "changed_settings"}  # fields that are not settings
_TYPES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_BOUNDS = {"gt": "over", "ge": "at least", "lt": "under", "le": "at most"}


def filled(page: str) -> str:
    """Replace each `<!-- generated: NAME -->`, and the line under it, with that part."""
    return re.sub(r"^<!-- generated: (\w+) -->\n.*", lambda m: PARTS[m[1]](), page, flags=re.M)


def api() -> str:
    """Return the public functions and classes, with the members that are promised to last."""
    promised = (ROOT / "tests/compatibility/interface.txt").read_text("utf-8")
    promised = promised.replace("\nbuilder.", "\ncomponents.Builder.")
    members: dict[Any, dict[str, None]] = {}
    for owner, name in re.findall(r"^([\w.]*[A-Z]\w*)\.(\w+)", promised, re.M):
        kind = reduce(getattr, owner.split("."), bh)
        if not _is_data(kind, name):
            members.setdefault(kind, {})[name] = None

    def entries(module: Any, names: Iterable[str], wanted: Callable[[Any], bool]) -> str:
        lines = [f".. currentmodule:: {module.__name__}"]
        for name in sorted(names):
            if wanted(thing := getattr(module, name)) and thing.__name__ == name:
                own = ", ".join(members.get(thing, ()))
                if not inspect.isclass(thing):
                    lines.append(f".. autofunction:: {name}")
                else:
                    signature = "()" * issubclass(thing, Component)  # its docstring lists settings
                    lines.append(
                        f".. autoclass:: {name}{signature}" + f"\n   :members: {own}" * bool(own)
                    )
        return "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"

    public, own = {*bh.__all__, "list"}, bayes_herring.components
    return _joined(
        "## Functions",
        entries(bh, public, inspect.isfunction),
        "## Classes",
        entries(bh, public, inspect.isclass),
        "## Components",
        "[Write a component](../guides/components.md) shows these in use.",
        entries(own, own.__all__, inspect.isclass),
    )


def _is_data(kind: type, name: str) -> bool:
    """Return whether a member is a plain attribute, which its class's docstring describes."""
    return not hasattr(inspect.getattr_static(kind, name, None), "__get__")


def commands() -> str:
    """Return every command, with its arguments and options."""
    parts = []
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        rows, arguments = [], ""
        for each in command.params:
            text = each.help or ""
            if each.param_type_name == "argument":
                label = each.name.upper() + "..." * (each.nargs == -1)
                arguments += f" {label}"
            else:
                label = " / ".join([*each.opts, *each.secondary_opts])
                label += "" if each.is_flag else f" {each.metavar or 'VALUE'}"
                if each.default is not None and not each.is_flag:
                    text += f" Default: {each.default}."
            rows.append((f"`{label}`", text))
        usage = f"```text\nbayes-herring {name}{arguments}{' [OPTIONS]' * bool(rows)}\n```"
        table = _table(["Argument or option", "Meaning"], rows) if rows else ""
        parts += [f"## `{name}`", inspect.cleandoc(command.help), usage, table]
    return _joined(*parts)


def shipped_forms() -> dict[type[Component], dict[str, type[Component]]]:
    """Return the package's own forms by family, in the order of a model file's keys."""
    order = [kind for field in Spec.model_fields.values() for kind in _classes(field.annotation)]
    families = sorted(FORMS, key=lambda each: order.index(each) if each in order else len(order))
    own = {f: {n: form for n, form in FORMS[f].items() if is_shipped(form)} for f in families}
    return {family: forms for family, forms in own.items() if forms}


def forms() -> str:
    """Return the settings of a model file, and of every form."""
    families, tables = shipped_forms(), _tables()
    parts = ["## The top level", _settings(Spec)]
    for family, own in families.items():
        parts += [f"## {_title(family)}", _place(family)]
        if common := _settings(family):
            parts += ["Every form has these settings:", common]
        for name, form in own.items():
            parts += [f"### `{name}`", _prose(form), _settings(form, family)]
            if names := declared(form):
                listed = ", ".join(f"`{name}`" for name in sorted(names))
                parts.append(f"[Parameters](parameters.md): {listed}.")
    for table in tables:
        parts += [f"## {_title(table)}", _place(table), _prose(table), _settings(table)]
    return _joined(*parts)


def setting_owners() -> list[type[BaseModel]]:
    """Return every class whose fields a model file or a harvest rule may set."""
    return [Spec, *(form for own in shipped_forms().values() for form in own.values()), *_tables()]


def _tables() -> list[type[BaseModel]]:
    """Return the classes of nested settings that are not components."""
    owners = [Spec, *(form for own in shipped_forms().values() for form in own.values())]
    found = (k for o in owners for f in o.model_fields.values() for k in _classes(f.annotation))
    return [kind for kind in dict.fromkeys(found) if kind not in FORMS and kind is not Priors]


def _classes(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the classes of settings within a type."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for each in get_args(annotation):
        yield from _classes(each)


def _title(kind: type) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", " ", kind.__name__.removesuffix("Spec")).capitalize()


def _link(kind: type) -> str:
    return f"[{_title(kind).lower()}](#{_title(kind).lower().replace(' ', '-')})"


def _place(kind: type) -> str:
    """Return a sentence on where in a file a family or table goes."""
    if kind is HarvestRule:
        return "A rule is no part of a model file. It goes under `[harvest_rule]` in `stock.toml`."
    keys = {
        name: None
        for owner in setting_owners()
        for name, field in owner.model_fields.items()
        if kind in _classes(field.annotation)
    }
    return f"This goes under the key {' or '.join(f'`{key}`' for key in keys)}."


def _prose(kind: type) -> str:
    """Return a class's own docstring, up to its first section."""
    return re.split(r"\n+\w+\n-{3,}\n", inspect.cleandoc(kind.__doc__ or ""))[0].replace("``", "`")


def meaning(kind: type[BaseModel], name: str) -> str | None:
    """Return what the docstrings say of a setting: "" if it needs no more, and None if nothing.

    That is its entry under Parameters, or else the sentences that name it, in the nearest class
    that has either.
    """
    for owner in filter(is_shipped, kind.__mro__):
        text = inspect.cleandoc(owner.__doc__ or "").replace("``", "`")
        if entry := re.search(rf"^(?:\w+, )*{name}(?:, \w+)* : .*((?:\n    .*)+)", text, re.M):
            return " ".join(entry[1].split())
        sentences = re.split(r"(?<=\.)(?<!s\.d\.) (?=[A-Z`])", " ".join(_prose(owner).split()))
        if named := [each for each in sentences if f"`{name}`" in each]:
            return "" if owner is kind and kind not in FORMS else " ".join(named)
    is_choice = any(each in FORMS for each in _classes(kind.model_fields[name].annotation))
    return "" if is_choice else None


def settings_of(kind: type[BaseModel]) -> dict[str, FieldInfo]:
    """Return the fields that a file may set."""
    return {name: field for name, field in kind.model_fields.items() if name not in _BOOKKEEPING}


def _settings(kind: type[BaseModel], family: type[BaseModel] = BaseModel) -> str:
    """Return a list of a class's settings, less those that are just as its family has them."""
    shared, items = {} if family is BaseModel else settings_of(family), []
    said: dict[str, str] = {}  # each description, and the first setting that has it
    for name, field in settings_of(kind).items():
        if name not in shared or shared[name].default != field.default:
            facts = [_type(field.annotation, field.metadata)]
            if field.is_required():
                facts += ["required"] * (kind is not Spec)
            elif default := _default(field.default):
                facts.append(f"default `{default}`")
            text = meaning(kind, name) or ""
            if text and said.setdefault(text, name) != name:
                text = f"See `{said[text]}`."
            items.append(f"- **`{name}`** ({'; '.join(facts)}). {text}")
    return "\n".join(items)


def _type(annotation: Any, limits: Sequence[Any] = ()) -> str:
    """Return a type in the words of someone who writes TOML."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(inner[0], [x for each in inner[1:] for x in getattr(each, "metadata", [each])])
    if origin in (Union, UnionType):
        return " or ".join(_type(each, limits) for each in inner if each is not NoneType)
    if origin is Literal:
        return " or ".join(f"`{json.dumps(each)}`" for each in inner)
    if origin in (tuple, list):
        size = "pair" if len(inner) == 2 and ... not in inner else "list"
        return f"a {size}, each {_type(inner[0])}"
    if origin is dict:
        return f"a table, each {_type(inner[1])}"
    if annotation in FORMS:
        has_forms = annotation in shipped_forms()
        return f"a form of {_link(annotation)}" if has_forms else "a component of your own"
    if annotation in _tables():
        return f"a table of {_link(annotation)} settings"
    bounds = [
        f"{word} {getattr(each, key):g}"
        for each in limits
        for key, word in _BOUNDS.items()
        if getattr(each, key, None) is not None
    ]
    return ", ".join([_TYPES.get(annotation, "a table"), *bounds])


def _default(value: Any) -> str:
    if isinstance(value, BaseModel):
        return json.dumps(value.form) if isinstance(value, Component) else ""
    return "" if value in (None, "", (), {}) else json.dumps(value, default=dict)


def declared(form: type[Component]) -> dict[str, Parameter]:
    """Return the parameters that a form declares, other than through its family."""
    classes = (kind for kind in form.__mro__ if kind not in FORMS)
    return {n: p for kind in classes for n, p in vars(kind).get("parameters", {}).items()}


def parameters() -> str:
    """Return every parameter, under the first family that declares it."""
    default, seen, parts = Priors.load("default").general, set[str](), []
    for family, own in shipped_forms().items():
        found = family.parameters | {n: p for f in own.values() for n, p in declared(f).items()}
        rows = [
            (f"`{name}`", each.meaning, _range(each), _prior(default.get(name)))
            for name, each in sorted(found.items())
            if name not in seen
        ]
        seen |= found.keys()
        if rows:
            header = ["Name", "Meaning and unit", "Range", "Default prior"]
            parts += [f"## {_title(family)}", _table(header, rows)]
    return _joined(*parts)


def _range(parameter: Parameter) -> str:
    if parameter.highest < math.inf:
        return f"{parameter.lowest:g} to {parameter.highest:g}"
    if parameter.lowest == -math.inf:
        return "any"
    return f"{'≥' if parameter.zero_allowed else '>'}\N{NO-BREAK SPACE}{parameter.lowest:g}"


def _prior(prior: Any) -> str:
    return "none" if prior is None else f"fixed at {prior:g}" if isinstance(prior, float) else prior


def figures() -> str:
    """Return the names of a fit's figures."""
    return _table(["NAME", "Figure"], [(f"`{name}`", x.title) for name, x in FIGURES.items()])


def _shipped(kind: str) -> str:
    found = bh.list().query("kind == @kind")
    rows = zip(found["name"], found["description"], strict=True)
    return _table(["Name", "What it is"], [(f"`{name}`", text) for name, text in rows])


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(str(x).split()).replace("|", r"\|") for x in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


PARTS: dict[str, Callable[[], str]] = {
    "api": api,
    "commands": commands,
    "forms": forms,
    "parameters": parameters,
    "figures": figures,
    "models": lambda: _shipped("model"),
    "prior_sets": lambda: _shipped("priors"),
    "scenarios": lambda: _shipped("scenario"),
}
