"""The table of views.

A page is the module `app.dashboard.pages.<slug>`, with `layout(view)` and `register(app, services)`.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal


@dataclass(frozen=True)
class Page:
    slug: str
    title: str
    question: str
    needs: Literal["nothing", "investigation", "network"]
    has_heading: bool = False  # else the shell gives it one, for screen readers

    @property
    def module(self) -> Any:
        return import_module(f"app.dashboard.pages.{self.slug}")


START = Page("start", "Start", "", "nothing", has_heading=True)
DISTRICTS = Page("districts", "Districts", "Where do I start this morning?", "nothing", has_heading=True)
PAGES = (
    DISTRICTS,
    Page("data", "Data", "Were my files understood?", "investigation"),
    Page("locate", "Locate", "Where is the leak?", "network", has_heading=True),
    Page("compare", "Compare", "Which method should I believe?", "network"),
    Page("sensors", "Sensors", "Where should loggers go?", "network"),
    Page(
        "investigations",
        "Investigations",
        "Earlier work, and what to hand to the crew",
        "nothing",
        has_heading=True,
    ),
)
