"""How a saved value is checked against its schema, and brought up to date. The schemas are in schemas.py."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from app.workspace import format_1
from app.workspace.codec import Fields, fields_of


class NewerVersion(Exception):
    """The value is of a kind or version that only a later Seepline writes."""


@dataclass(frozen=True)
class SchemaStep:
    """One change to a kind of value: the fields that go, and how each new one follows from an older save."""

    drops: tuple[str, ...]
    makes: dict[str, Callable[[Fields], Any]]

    def apply(self, old: Fields) -> Fields:
        kept = {name: value for name, value in old.items() if name not in self.drops}
        return kept | {name: make(old) for name, make in self.makes.items()}


def added(name: str, value: Any) -> SchemaStep:
    """A new field, which has this value in older saves. The value is shared, so it must not be mutable."""
    return SchemaStep((), {name: lambda _: value})


def renamed(old: str, new: str) -> SchemaStep:
    return SchemaStep((old,), {new: lambda fields: fields[old]})


def removed(name: str) -> SchemaStep:
    return SchemaStep((name,), {})


def converted(name: str, compute: Callable[[Fields], Any]) -> SchemaStep:
    """A new or changed field, computed from the fields of an older save."""
    return SchemaStep((), {name: compute})


class Schema:
    """A dataclass, the fields that it had at version 1, and the steps from there to today."""

    def __init__(self, cls: type, first_fields: str, *steps: SchemaStep) -> None:
        self.cls, self.steps, self.version = cls, steps, len(steps) + 1
        self.fields = {1: set(first_fields.split())}  # by version
        for version, step in enumerate(steps, start=2):
            self.fields[version] = self.fields[version - 1] - set(step.drops) | set(step.makes)

    def check_class(self) -> None:
        """Raise TypeError unless the class has exactly the fields of the latest version."""
        actual, declared = set(fields_of(self.cls)), self.fields[self.version]
        advice = [f'added("{name}", ITS_VALUE_IN_OLDER_SAVES)' for name in sorted(actual - declared)]
        advice += [f'removed("{name}")' for name in sorted(declared - actual)]
        if advice:
            raise TypeError(
                f"{self.cls.__name__} differs from its schema. In app/workspace/schemas.py, append "
                f"{', '.join(advice)} to it, or `renamed` if a field has only changed its name."
            )

    def build(self, version: int, fields: Fields) -> Any:
        if version > self.version:
            raise NewerVersion
        if set(fields) != self.fields[version]:
            raise ValueError(f"missing or unknown fields: {sorted(set(fields) ^ self.fields[version])}")
        for step in self.steps[version - 1 :]:
            fields = step.apply(fields)
        return self.cls(**fields)


class Schemas:
    """Schemas by the name of their kind. They are the codec's `Vocabulary` for saved results."""

    def __init__(self, **by_kind: Schema) -> None:
        self.by_kind = by_kind
        self._kinds = {schema.cls: kind for kind, schema in by_kind.items()}

    def label(self, cls: type) -> dict[str, Any]:
        if cls not in self._kinds:
            raise TypeError(
                f"{cls.__name__} has no schema. Add to app/workspace/schemas.py: "
                f'Schema({cls.__name__}, "{" ".join(fields_of(cls))}")'
            )
        schema = self.by_kind[self._kinds[cls]]
        schema.check_class()
        return {"kind": self._kinds[cls], "version": schema.version}

    def build(self, label: dict[str, Any], fields: Fields) -> Any:
        kind, version = label.get("kind"), label.get("version", 1)
        if "class" in label:
            kind, fields = format_1.as_version_1(label["class"], fields)
        elif not isinstance(kind, str) or "version" not in label:
            raise ValueError("a value without a kind or a version")
        if kind not in self.by_kind:
            raise NewerVersion
        return self.by_kind[kind].build(version, fields)
