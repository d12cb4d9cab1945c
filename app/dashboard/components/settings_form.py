"""A form for any method's settings, built from their descriptions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import dash_mantine_components as dmc

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import options
from engine.settings import Setting


def setting_id(form: str, name: Any) -> dict[str, Any]:
    return {"form": form, "setting": name}


def settings_form(form: str, settings: Sequence[Setting], values: Mapping[str, Any]) -> list[Any]:
    """One field for each setting. Each `value` is text, and blank while the default holds."""
    return [_field(setting_id(form, one.name), one, values.get(one.name)) for one in settings]


def _field(name: dict[str, Any], setting: Setting, value: Any) -> Any:
    shared: dict[str, Any] = {
        "id": name,
        "label": f"{setting.label} ({setting.unit})" if setting.unit else setting.label,
        "description": setting.help,
        "placeholder": _text(setting.default) or "auto",
        "size": "xs",
    }
    choices = setting.choices or ((True, False) if setting.kind == "bool" else ())
    if choices:
        labels = {_text(choice): _text(choice) for choice in choices}
        return dmc.Select(data=options(labels), value=_text(value) or None, clearable=True, **shared)
    return text_field(value=_text(value), **shared)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def form_values(ids: Sequence[Mapping[str, Any]], values: Sequence[Any]) -> dict[str, str]:
    """The settings that were filled in, from the fields' IDs and values."""
    return {
        name["setting"]: value.strip()
        for name, value in zip(ids, values, strict=True)
        if (value or "").strip()
    }
