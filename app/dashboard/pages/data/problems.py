"""Everything that stands in the way, at once: problems to fix and questions to answer."""

from __future__ import annotations

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, html

from app.dashboard.components.fields import text_field
from app.dashboard.components.widgets import attributes, notice
from app.dashboard.pages.data import misplaced
from app.dashboard.pages.data.shared import CHANGED, inspection_of
from app.dashboard.view import CONTEXT, Services, View, pressed, refresh
from app.presentation.display import count
from app.workspace import loading
from app.workspace.records import READING_ROLES
from engine.errors import InputError
from engine.readings.parsing.parsed import FileQuestion
from engine.readings.typed import typed_time

ANSWER = {"answer": ALL, "option": ALL, "file": ALL}
_FIELD, _USE = ({"time-answer": part, "option": ALL, "file": ALL} for part in ("field", "use"))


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


def _time_field(view: View, question: FileQuestion) -> list[Any]:
    file = next(file for file in view.investigation.files if file.name == question.file)
    name = {"option": question.option, "file": file.id}
    return [
        text_field(
            id={"time-answer": "field", **name}, placeholder="YYYY-MM-DD hh:mm", size="xs", w=170,
            **attributes(aria_label=f"Start of {question.file}"),
        ),
        dmc.Button("Use this start", id={"time-answer": "use", **name}, size="xs", variant="default"),
    ]  # fmt: skip


def _save_answer(view: View, file_id: str, option: str, choice: str) -> None:
    name = next(file.name for file in view.investigation.files if file.id == file_id)
    answers = dict(view.investigation.reading.get("answers", {}))
    given = answers.pop(name, {})
    if option:
        answers[name] = given | {option: choice}
    view.workspace.update(view.id, reading={"answers": answers})
    refresh()


def _question(view: View, question: FileQuestion) -> html.Div:
    buttons = [
        answer_button(view, meaning, question.file, question.option, choice)
        for choice, meaning in question.choices.items()
    ] or _time_field(view, question)
    return html.Div(
        [html.Strong(question.text), html.Div(buttons, className="row")], className="notice question"
    )


def register(app: Dash, services: Services) -> None:
    @app.callback(Output("data-problems", "children"), Input(CHANGED, "data"), State(CONTEXT, "data"))
    def show(_: Any, context: dict[str, Any]) -> Any:
        view = services.view(context)
        inspection = inspection_of(view)
        shown: list[Any] = [_question(view, one) for one in (inspection.questions if inspection else ())]
        shown += misplaced.offers(view)
        if found := _problems(view):
            title = f"{count(len(found), 'problem')}. Fix or remove what is named; everything else is kept."
            shown.append(notice("problem", title, found))
        return shown or None

    @app.callback(Input(ANSWER, "n_clicks"), State(CONTEXT, "data"), prevent_initial_call=True)
    def answer(_: Any, context: dict[str, Any]) -> None:
        button = pressed()
        choice = bytes.fromhex(button["answer"]).decode()
        _save_answer(services.view(context), button["file"], button["option"], choice)

    @app.callback(
        Input(_USE, "n_clicks"),
        Input(_FIELD, "n_submit"),
        State(_FIELD, "value"),
        State(CONTEXT, "data"),
        prevent_initial_call=True,
    )
    def answer_with_time(_: Any, __: Any, ___: Any, context: dict[str, Any]) -> None:
        source = pressed()
        typed = next(one.get("value") for one in ctx.states_list[0] if one["id"]["file"] == source["file"])
        _save_answer(services.view(context), source["file"], source["option"], str(typed_time(typed or "")))
