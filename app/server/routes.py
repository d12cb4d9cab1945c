"""Files in and out. They travel as plain request bodies, so a large one never sits in memory."""

import io
from dataclasses import asdict
from urllib.parse import quote

from flask import Blueprint, Response, jsonify, request, send_file

from app.districts import Districts
from app.server.background_routes import add_background_routes
from app.workspace import NotFound, Workspace, archive, disk, loading
from engine.errors import InputError, SeeplineError

_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def routes(workspace: Workspace) -> Blueprint:
    api = Blueprint("api", __name__, url_prefix="/api")
    add_background_routes(api, workspace)

    @api.post("/investigations/<investigation>/files")
    def upload(investigation: str) -> Response:
        role, name = request.args.get("role", ""), request.args.get("name", "")
        return jsonify(asdict(loading.accept_file(workspace, investigation, role, name, request.stream)))

    @api.get("/investigations/<investigation>/runs/<run>/<document>")
    def hand_over(investigation: str, run: str, document: str) -> Response:
        from app.exports import DOCUMENTS, NAVIGATION, case_of

        documents = DOCUMENTS | NAVIGATION
        if document not in documents:
            raise NotFound(f"There is no such download. Ask for one of: {', '.join(documents)}.")
        case = case_of(workspace, workspace.run(investigation, run), request.args.get("units"))
        media_type, make = documents[document]
        response = send_file(
            io.BytesIO(make(case)),
            mimetype=media_type,
            as_attachment=document != "report.html" or "download" in request.args,
            download_name=f"{_file_name(case.title)}-{document}",
        )
        response.headers["Content-Security-Policy"] = _NO_SCRIPTS
        return response

    @api.get("/investigations/<investigation>/runs/<run>/calibration/<document>")
    def calibration(investigation: str, run: str, document: str) -> Response:
        from app.exports.calibration import download

        name, media_type, content = download(workspace, workspace.run(investigation, run), document)
        return send_file(io.BytesIO(content), mimetype=media_type, as_attachment=True, download_name=name)

    @api.get("/investigations/<investigation>/export")
    def export(investigation: str) -> Response:
        name = _file_name(workspace.get(investigation).name) + archive.SUFFIX
        response = Response(archive.pack(workspace, investigation), mimetype="application/zip")
        plain = name.encode("ascii", "replace").decode().replace("?", "_")
        names = {"filename": plain, "filename*": f"UTF-8''{quote(name)}"}
        response.headers.set("Content-Disposition", "attachment", **names)
        return response

    @api.post("/investigations/<investigation>/mend")
    def mend(investigation: str) -> Response:
        name = request.args.get("name") or "The file"
        return jsonify(asdict(workspace.mend_file(investigation, name, request.stream)))

    @api.post("/investigations/<investigation>/notes")
    def notes(investigation: str) -> Response:
        match request.get_json(silent=True):
            case {"base": str(base), "text": str(text)}:
                # Half of an emoji, which a browser can send, is no text that SQLite can store.
                base, text = (one.encode(errors="replace").decode() for one in (base, text))
                return jsonify(notes=workspace.edit_notes(investigation, base, text))
        raise InputError("Send the notes as JSON, with the `base` that was edited and the new `text`.")

    @api.post("/import")
    def import_() -> Response:
        name = request.args.get("name") or "The file"
        with disk.failures(workspace.root), disk.scratch(workspace.root) as received:
            disk.receive(request.stream, received, archive.MAX_ARCHIVE_BYTES, name)
            with received.open("rb") as packed:
                return jsonify(id=archive.import_archive(workspace, packed, name).id)

    @api.post("/districts/<district>/files")
    def upload_to_district(district: str) -> Response:
        role, name = request.args.get("role", "readings"), request.args.get("name", "")
        return jsonify(asdict(Districts(workspace).add_file(district, role, name, request.stream)))

    @api.get("/districts/digest.<any(html, json):form>")
    def digest(form: str) -> Response:
        content = Districts(workspace).digest(form)
        response = Response(content, mimetype="text/html" if form == "html" else "application/json")
        response.headers["Content-Security-Policy"] = _NO_SCRIPTS
        return response

    @api.errorhandler(SeeplineError)
    def refuse(error: SeeplineError) -> tuple[Response, int]:
        status = 404 if isinstance(error, NotFound) else 507 if isinstance(error, disk.DiskError) else 400
        return jsonify(error=str(error)), status

    @api.errorhandler(OSError)
    def disk_failed(error: OSError) -> tuple[Response, int]:
        return refuse(disk.refused(workspace.root, error.strerror or error))

    return api


def _file_name(title: str) -> str:
    """A name for the browser's download folder: letters and digits of any script, joined by hyphens."""
    words = "".join(letter if letter.isalnum() else " " for letter in title).split()
    return "-".join(words)[:60] or "investigation"
