"""Which of an investigation's uploads and results are missing from the disk, or no longer whole."""

from dataclasses import dataclass

from app.workspace import disk
from app.workspace.records import Investigation, Run, StoredFile
from app.workspace.store import Workspace


@dataclass(frozen=True)
class Damage:
    files: tuple[StoredFile, ...]
    results: tuple[tuple[Run, str], ...]  # each with the name of the part


def find_damage(workspace: Workspace, saved: Investigation, runs: list[Run]) -> Damage:
    """Check the files of the investigation and of these runs, and their results, against their checksums."""
    files = {file.sha256: file for user in (*runs, saved) for file in user.files}
    return Damage(
        tuple(file for file in files.values() if not workspace.is_whole(saved.id, file)),
        tuple(
            (run, part)
            for run in runs
            for part in run.parts
            if not disk.is_whole_zip(workspace.result_path(run, part))
        ),
    )
