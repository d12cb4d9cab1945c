"""What is handed to the crew: a report, and the pipes as a table and as map layers."""

from app.exports.case import HandOver, case_of
from app.exports.geojson import pipes_geojson
from app.exports.navigation import survey_gpx, survey_kml
from app.exports.report import report_html
from app.exports.tables import pipes_csv, pipes_xlsx

DOCUMENTS = {  # name → media type, and what makes it from a HandOver
    "report.html": ("text/html", report_html),
    "pipes.csv": ("text/csv", pipes_csv),
    "pipes.xlsx": ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", pipes_xlsx),
    "pipes.geojson": ("application/geo+json", pipes_geojson),
}
NAVIGATION = {  # likewise; these need the model's coordinate system
    "survey.gpx": ("application/gpx+xml", survey_gpx),
    "survey.kml": ("application/vnd.google-earth.kml+xml", survey_kml),
}

__all__ = ["DOCUMENTS", "NAVIGATION", "HandOver", "case_of"]
