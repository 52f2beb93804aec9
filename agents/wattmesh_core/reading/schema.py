"""A YAML tree checked against a pydantic model, with the file, line and key in each error."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from wattmesh_core.errors import InputError
from wattmesh_core.reading.numbers import parse_number
from wattmesh_core.reading.words import key_of, quote, suggestion
from wattmesh_core.reading.yaml_tree import Document, Items, Node, Section

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str | int, ...]

YES = frozenset({"true", "yes", "on"})
NO = frozenset({"false", "no", "off", "none"})


def validate(document: Document, model: type[Model]) -> Model:
    """Build `model` from the document, or raise `InputError` for its first fault."""
    try:
        return model.model_validate(_typed(document.root, model, ()))
    except _Fault as fault:
        raise InputError(f"{place_of(document, fault.keys)}: {fault}") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{place_of(document, first['loc'])}: {_explain(first)}") from None


def place_of(document: Document, keys: Sequence[str | int]) -> str:
    """`file:line: key.path`, as far as the keys exist. A list's item goes by `id`, `name` or position."""
    node: Node = document.root
    line, path = 1, ""
    for key in keys:
        if isinstance(node, Section) and isinstance(key, str) and key in node:
            line, node, path = node.lines[key], node[key], f"{path}.{key}"
        elif isinstance(node, Items) and isinstance(key, int) and key < len(node):
            line, node = node.lines[key], node[key]
            name = node.get("id", node.get("name")) if isinstance(node, Section) else None
            path += f"[{quote(name)[1:-1] if isinstance(name, str) else key + 1}]"
    return f"{document.path}:{line}" + (f": {path[1:200]}" if path else "")


class _Fault(Exception):
    def __init__(self, keys: Keys, message: str) -> None:
        super().__init__(message)
        self.keys = keys


def unwrap(annotation: Any) -> tuple[Any, bool]:
    """The type under `Annotated` and `| None`, and whether None is allowed."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return unwrap(arguments[0])
    if origin in (Union, UnionType) and len(arguments) == 2 and NoneType in arguments:
        return unwrap(next(kind for kind in arguments if kind is not NoneType))[0], True
    return annotation, False


@cache
def _fields(model: type[BaseModel]) -> dict[str, tuple[Any, bool]]:
    return {name: unwrap(field.annotation) for name, field in model.model_fields.items()}


def _typed(node: Node, kind: Any, keys: Keys, optional: bool = False) -> object:
    """The tree's text as the type that the model wants there."""
    if node is None or (node == "" and optional):
        if optional:
            return None
        raise _Fault(keys, "has no value. Give one, or remove the key; the word null needs quotes.")
    if kind in (float, int, bool, str, date) or get_origin(kind) is Literal:
        if not isinstance(node, str):
            raise _Fault(keys, "needs one value, not a list or keys. Check the brackets and indentation.")
        try:
            return _scalar(node, kind)
        except ValueError as error:
            raise _Fault(keys, f"{error}.") from None
    if get_origin(kind) in (tuple, list):
        item, nullable = unwrap(get_args(kind)[0])
        if not isinstance(node, Items):
            return (_typed(node, item, keys, nullable),)
        return tuple(_typed(each, item, (*keys, index), nullable) for index, each in enumerate(node))
    if get_origin(kind) in (Union, UnionType) and all(
        hasattr(each, "model_fields") for each in get_args(kind)
    ):
        kinds = {each.model_fields["kind"].default: each for each in get_args(kind)}
        if not isinstance(node, Section) or "kind" not in node:
            raise _Fault(keys, f"needs the key `kind`. Add one of {', '.join(kinds)}.")
        kind = kinds[_typed(node["kind"], Literal[tuple(kinds)], (*keys, "kind"))]
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        if isinstance(node, str) and optional and node.lower() in YES | NO:
            return {} if node.lower() in YES else None
        return _section(node, _fields(kind), keys)
    return node


def _section(node: Node, fields: dict[str, tuple[Any, bool]], keys: Keys) -> dict[str, object]:
    if not isinstance(node, Section):
        raise _Fault(keys, f"needs `key: value` pairs, indented below it. Its keys are {', '.join(fields)}.")
    typed = {}
    for key, value in node.items():
        if key not in fields:
            hint = " Write numbers with a decimal point." if key.isdigit() else suggestion(key, fields)
            raise _Fault((*keys, key), f"unknown key.{hint} The keys here are {', '.join(fields)}.")
        kind, optional = fields[key]
        typed[key] = _typed(value, kind, (*keys, key), optional)
    return typed


def _scalar(text: str, kind: Any) -> object:
    if kind is str:
        return text
    if kind in (float, int):
        return float(text) if re.fullmatch(r"\d{1,9}(\.\d+)?", text) else parse_number(text)
    if kind is date:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{quote(text)} is not a date. Write it like 2025-07-01") from None
    if kind is bool:
        if text.lower() not in YES | NO:
            raise ValueError(f"{quote(text)} is neither true nor false. Write one of those")
        return text.lower() in YES
    choices = [str(choice) for choice in get_args(kind)]
    for choice in get_args(kind):
        if key_of(str(choice)) == key_of(text):
            return choice
    raise ValueError(f"{quote(text)} is unknown.{suggestion(text, choices)} Use one of {', '.join(choices)}")


def _explain(error: ErrorDetails) -> str:
    last = error["loc"][-1] if error["loc"] else ""
    if error["type"] == "missing":
        if isinstance(last, int):
            return "has too few values. Write a pair in brackets, such as [17, 20]."
        return f"the key {quote(last)} is missing. Add it."
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ").rstrip(".") + "."
    wanted = re.sub(r"^\w+ should| after validation", "", error["msg"]).strip()
    given = error["input"]
    return f"is {given:g}, but must {wanted}." if isinstance(given, float) else f"must {wanted}."
