"""Everything that stands in the way, at once: problems to fix and questions to answer."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, html

from app.dashboard.components.widgets import notice
from app.dashboard.pages.data.shared import CHANGED, inspection_of
from app.dashboard.view import CONTEXT, Services, View, pressed, refresh
from app.presentation.display import count
from app.workspace import loading
from app.workspace.records import READING_ROLES
from engine.errors import InputError
from engine.readings.parsing.parsed import Question

ANSWER = {"answer": ALL, "option": ALL, "file": ALL}


def answer_button(view: View, text: str, file_name: str, option: str = "", choice: str = "") -> dmc.Button:
    """Without an option, it takes back the answers about a file."""
    file = next(file for file in view.investigation.files if file.name == file_name)
    name = {"answer": choice.encode().hex(), "option": option, "file": file.id}  # Dash splits IDs at dots
    return dmc.Button(text, id=name, size="compact-sm", variant="default", fz="xs")


def _problems(view: View) -> list[str]:
    found: list[str] = []
    try:
        if view.investigation.of(*READING_ROLES):
            found += loading.inspection(view.workspace, view.investigation).problems
    except InputError as error:
        found += error.problems
    for read in (loading.true_heads, loading.true_flows):
        try:
            read(view.workspace, view.investigation)
        except InputError as error:
            found += error.problems
    return found


def _question(view: View, question: Question) -> html.Div:
    buttons = [
        answer_button(view, meaning, question.file, question.option, choice)
        for choice, meaning in question.choices.items()
    ]
    return html.Div(
        [html.Strong(question.text), html.Div(buttons, className="row")], className="notice question"
    )


def register(app: Dash, services: Services) -> None:
    @app.callback(Output("data-problems", "children"), Input(CHANGED, "data"), State(CONTEXT, "data"))
    def show(_: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        inspection = inspection_of(view)
        shown: list[Any] = [_question(view, one) for one in (inspection.questions if inspection else ())]
        if found := _problems(view):
            title = f"{count(len(found), 'problem')}. Fix or remove what is named; everything else is kept."
            shown.append(notice("problem", title, found))
        return shown or None

    @app.callback(Input(ANSWER, "n_clicks"), State(CONTEXT, "data"), prevent_initial_call=True)
    def answer(_: Any, context: dict[str, Any]) -> None:
        button, view = pressed(), services.view(context)
        name = next(file.name for file in view.investigation.files if file.id == button["file"])
        answers = dict(view.investigation.reading.get("answers", {}))
        given = answers.pop(name, {})
        if button["option"]:
            answers[name] = given | {button["option"]: bytes.fromhex(button["answer"]).decode()}
        view.workspace.update(view.id, reading={"answers": answers})
        refresh()
