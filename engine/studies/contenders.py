"""The methods that can be compared: each estimator with LCSM, and each localizer that needs no estimator."""

from engine.errors import InputError
from engine.methods.table import ESTIMATORS, HEAD_LOCALIZER, LOCALIZERS

METHODS = {
    name: method.title for name, method in (LOCALIZERS | ESTIMATORS).items() if not method.needs_estimate
}
DEFAULT_METHODS = ("likelihood", "aw-gsi", "ukf")
DASHBOARD_METHODS = (*DEFAULT_METHODS, "d-ukf")


def split_method(method: str) -> tuple[str | None, str]:
    """Its estimator, if it has one, and its localizer."""
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from: {', '.join(METHODS)}.")
    return (method, HEAD_LOCALIZER) if method in ESTIMATORS else (None, method)


def short_name(method: str) -> str:
    known = (LOCALIZERS | ESTIMATORS).get(method)
    return known.short_name if known else method
