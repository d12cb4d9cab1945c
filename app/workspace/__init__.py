"""Saved investigations: one SQLite database and plain files, in the user's data folder."""

from app.workspace.records import ROLES, Investigation, NotFound, Run, StoredFile
from app.workspace.store import Workspace

__all__ = ["ROLES", "Investigation", "NotFound", "Run", "StoredFile", "Workspace"]
