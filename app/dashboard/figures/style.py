"""The look that all figures share."""

from html import escape
from typing import Any

import plotly.graph_objects as go

from app.presentation.display import CATEGORY_COLOURS, FONT

BLUE, ORANGE, GREY = CATEGORY_COLOURS[0], CATEGORY_COLOURS[1], "#8795a1"
_AXIS = {
    "gridcolor": "#edf0f3",
    "zerolinecolor": "#b9c3cc",
    "linecolor": "#b9c3cc",
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 12}},
}
_TEMPLATE = go.layout.Template(
    layout={
        "font": {
            "family": FONT,
            "size": 12,
            "color": "#33424f",
        },
        "colorway": CATEGORY_COLOURS,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 8, "r": 12, "t": 28, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
)


def new_figure(x_title: str = "", y_title: str = "", **layout: Any) -> go.Figure:
    return go.Figure(layout={"template": _TEMPLATE}).update_layout(
        xaxis_title=x_title, yaxis_title=y_title, **layout
    )


def literal(text: str) -> str:
    """Text from a user's file, safe from Plotly's reading of tags, %{templates} and $formulas$."""
    return escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")
