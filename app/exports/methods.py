"""A record of how an answer was reached, which stays true if a later version changes a default."""

from collections.abc import Mapping
from typing import Any

from engine.methods.pipeline import choose_methods
from engine.methods.settings import describe, validate


def methods_used(estimator: str | None, localizer: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The methods that `locate` runs when asked for these, and (name, label, value, unit) of each setting."""
    estimator, localizer = choose_methods(estimator, localizer)
    validate(given, estimator, localizer)
    settings = describe(estimator, localizer, preset=given.get("preset") or "default")
    values = [(one.name, one.label, one.parse(given.get(one.name)), one.unit) for one in settings]
    return {"estimator": estimator, "localizer": localizer, "settings": values}
