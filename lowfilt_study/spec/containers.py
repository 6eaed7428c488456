"""The shapes that hold others: lists, and mappings with known keys or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass

from lowfilt_study.spec import hints
from lowfilt_study.spec.nodes import Node, quoted, suggestion
from lowfilt_study.spec.shapes import NULL, Label, Schema, Shape, wrong_form


@dataclass(frozen=True)
class Several(Shape):
    """A list, or a single item that stands for a list of one."""

    item: Shape
    at_most: int
    may_be_empty: bool = False

    def conform(self, node: Node, key: str) -> Node:
        if not node.is_list:
            return self.item.conform(node, key)
        if not node.value and not self.may_be_empty:
            raise wrong_form(node, key, "at least one item")
        _check_count(node, key, self.at_most)
        items = [self.item.conform(item, f"{key}[{i}]") for i, item in enumerate(node.value)]
        return Node(items, node.place)

    def schema(self) -> Schema:
        bounds = {"minItems": 0 if self.may_be_empty else 1, "maxItems": self.at_most}
        item = self.item.schema()
        return {"anyOf": [{"type": "array", "items": item, **bounds}, item]}


@dataclass(frozen=True)
class Named(Shape):
    """A mapping whose keys the user chooses."""

    name: Label
    item: Shape
    at_most: int
    example: str
    may_be_empty: bool = True

    def conform(self, node: Node, key: str) -> Node:
        if not node.is_mapping or not (node.value or self.may_be_empty):
            raise wrong_form(node, key, f"a mapping such as {self.example}")
        _check_count(node, key, self.at_most)
        entries = {}
        for written, item in node.value.items():
            name = self.name.conform(Node(written, item.place), f"a key of {key}").value
            if name in entries:
                raise item.error(f"duplicate key {quoted(name)}", "Keep one of them")
            entries[name] = self.item.conform(item, f"{key}.{name}")
        return Node(entries, node.place)

    def schema(self) -> Schema:
        return {
            "type": "object",
            "propertyNames": self.name.schema(),
            "additionalProperties": self.item.schema(),
            "minProperties": 0 if self.may_be_empty else 1,
            "maxProperties": self.at_most,
        }


def _check_count(node: Node, key: str, at_most: int) -> None:
    if len(node.value) > at_most:
        raise node.error(f"{key} has {len(node.value):,} items", f"Keep to the limit of {at_most}")


@dataclass(frozen=True)
class Key:
    shape: Shape
    description: str
    required: bool = False
    default: str | float | None = None

    def schema(self) -> Schema:
        form = self.shape.schema()
        if not self.required:
            form = {"anyOf": [*form.get("anyOf", [form]), NULL]}
        default = {} if self.default is None else {"default": self.default}
        return {"description": self.description, **form, **default}


@dataclass(frozen=True)
class Table(Shape):
    """A mapping with known keys. One whose value is left empty counts as absent."""

    keys: Mapping[str, Key]
    # Keys of which exactly one must be given.
    either: tuple[str, ...] = ()
    # Of each of these, one set must hold: `a.b` is given, `a=word` is that word, `no a` is absent.
    # The reader that uses the keys says so.
    one_set_of: tuple[tuple[tuple[str, ...], ...], ...] = ()

    def conform(self, node: Node, key: str) -> Node:
        if not node.is_mapping:
            needed = [name for name, entry in self.keys.items() if entry.required]
            raise wrong_form(node, key, f"a mapping with the keys {', '.join(needed)}")
        for name, item in node.value.items():
            if name not in self.keys:
                where = f" in {key}" if key else ""
                remedy = hints.instead_of_key(name, node, key) or self._instead_of(name)
                raise item.error(f"unknown key {quoted(name)}{where}", remedy)
        entries = {}
        for name, entry in self.keys.items():
            item = node.get(name)
            path = f"{key}.{name}" if key else name
            if item and (not item.is_null or (entry.required and item.value)):
                entries[name] = entry.shape.conform(item, path)
            elif entry.default is not None:
                entries[name] = entry.shape.conform(Node(str(entry.default), node.place), path)
            elif entry.required:
                raise (item or node).error(f"{path} is missing", f"Add it. {entry.description}")
        if self.either and len(given := [name for name in self.either if name in entries]) != 1:
            has = (
                f"both {' and '.join(given[:2])}"
                if given
                else f"neither {' nor '.join(self.either)}"
            )
            raise node.error(f"{key} has {has}", "Give exactly one of them")
        return Node(entries, node.place)

    def _instead_of(self, name: str) -> str:
        if ":" in name:
            return "Put a space after the colon"
        for parent, entry in self.keys.items():
            if isinstance(entry.shape, Table) and name in entry.shape.keys:
                return f"It belongs in {parent}: indent it under that key"
        return suggestion(name, self.keys, "keys")

    def schema(self) -> Schema:
        properties = {name: entry.schema() for name, entry in self.keys.items()}
        one_given = list(map(_holds, self.either))
        sets = [
            {"anyOf": [{"allOf": list(map(_holds, keys))} for keys in choice]}
            for choice in self.one_set_of
        ]
        return (
            {
                "type": "object",
                "properties": properties,
                "required": [name for name, entry in self.keys.items() if entry.required],
                "additionalProperties": False,
            }
            | ({"oneOf": one_given} if one_given else {})
            | ({"allOf": sets} if sets else {})
        )


def _holds(condition: str) -> Schema:
    if condition.startswith("no "):
        return {"not": _holds(condition.removeprefix("no "))}
    path, _, word = condition.partition("=")
    schema: Schema = {"type": "string", "pattern": rf"^\s*{word}\s*$"} if word else {"not": NULL}
    for name in reversed(path.split(".")):
        schema = {"type": "object", "required": [name], "properties": {name: schema}}
    return schema


@dataclass(frozen=True)
class TableOr(Shape):
    table: Shape
    otherwise: Shape

    def conform(self, node: Node, key: str) -> Node:
        return (self.table if node.is_mapping else self.otherwise).conform(node, key)

    def schema(self) -> Schema:
        return {"anyOf": [self.table.schema(), self.otherwise.schema()]}


@dataclass(frozen=True)
class OpenTable(Shape):
    """Known keys, and beside them names of the user's own."""

    table: Table
    others: Named

    def conform(self, node: Node, key: str) -> Node:
        if not node.is_mapping:
            raise wrong_form(node, key, f"a mapping such as {self.others.example}")
        entries: dict[str, Node] = {}
        for is_known, shape in ((True, self.table), (False, self.others)):
            part = {k: v for k, v in node.value.items() if (k in self.table.keys) == is_known}
            if not is_known and (mistyped := next((k for k in part if not part[k].is_scalar), "")):
                self.table.conform(Node({mistyped: part[mistyped]}, node.place), key)
            entries |= shape.conform(Node(part, node.place), key).value
        return Node(entries, node.place)

    def schema(self) -> Schema:
        return self.table.schema() | {
            "propertyNames": self.others.name.schema(),
            "additionalProperties": self.others.item.schema(),
        }
