"""Files in and out. They travel as plain request bodies, so a large one never sits in memory."""

import io
import tempfile
from dataclasses import asdict
from typing import IO, cast

from flask import Blueprint, Response, jsonify, request, send_file

from app.workspace import NotFound, Workspace, archive, disk, loading
from engine.errors import SeeplineError

_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def routes(workspace: Workspace) -> Blueprint:
    api = Blueprint("api", __name__, url_prefix="/api")

    @api.post("/investigations/<investigation>/files")
    def upload(investigation: str) -> Response:
        role, name = request.args.get("role", ""), request.args.get("name", "")
        return jsonify(asdict(loading.accept_file(workspace, investigation, role, name, request.stream)))

    @api.get("/investigations/<investigation>/runs/<run>/<document>")
    def hand_over(investigation: str, run: str, document: str) -> Response:
        from app.exports import DOCUMENTS, case_of

        if document not in DOCUMENTS:
            raise NotFound(f"There is no such download. Ask for one of: {', '.join(DOCUMENTS)}.")
        case = case_of(workspace, workspace.run(investigation, run), request.args.get("units"))
        media_type, make = DOCUMENTS[document]
        response = send_file(
            io.BytesIO(make(case)),
            mimetype=media_type,
            as_attachment=document != "report.html" or "download" in request.args,
            download_name=f"{_file_name(case.title)}-{document}",
        )
        response.headers["Content-Security-Policy"] = _NO_SCRIPTS
        return response

    @api.get("/investigations/<investigation>/export")
    def export(investigation: str) -> Response:
        name = _file_name(workspace.get(investigation).name) + archive.SUFFIX
        packed = tempfile.TemporaryFile(dir=workspace.root)  # noqa: SIM115 (the response closes it)
        archive.export_archive(workspace, investigation, packed)
        packed.seek(0)
        return send_file(cast(IO[bytes], packed), "application/zip", as_attachment=True, download_name=name)

    @api.post("/import")
    def import_() -> Response:
        name = request.args.get("name") or "The file"
        with disk.scratch(workspace.root) as received:
            disk.receive(request.stream, received, archive.MAX_ARCHIVE_BYTES, name)
            with received.open("rb") as packed:
                return jsonify(id=archive.import_archive(workspace, packed, name).id)

    @api.errorhandler(SeeplineError)
    def refuse(error: SeeplineError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 404 if isinstance(error, NotFound) else 400

    @api.errorhandler(OSError)
    def disk_failed(error: OSError) -> tuple[Response, int]:
        return jsonify(
            error=f"The workspace's disk failed: {error.strerror}. Free some space, then retry."
        ), 507

    return api


def _file_name(title: str) -> str:
    """A name for the browser's download folder: letters and digits of any script, joined by hyphens."""
    words = "".join(letter if letter.isalnum() else " " for letter in title).split()
    return "-".join(words)[:60] or "investigation"
