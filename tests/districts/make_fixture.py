"""Save a small district in today's format, when that is released: python -m tests.districts.make_fixture"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from app.districts import Districts
from app.districts.digest import digest_json
from app.districts.running import run_district
from app.districts.store import FILE, FORMAT, DistrictStore
from app.workspace import Workspace
from tests.districts.site import KINDS, MODEL, table

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYS = ("id", "name", "source", "through", "latest", "alarms", "leaks", "notes")


def make(home, target):
    workspace = Workspace(home / "workspace")
    districts = Districts(workspace)
    target.mkdir()
    for kind in KINDS:
        table(kind, 22, 29).to_csv(home / f"{kind}.csv")
        table(kind, 30).to_csv(target / f"next-{kind}.csv", lineterminator="\n")
    key = districts.install("Kingsmead", [("network", MODEL), *((k, home / f"{k}.csv") for k in KINDS)]).id
    run_district(workspace, key)
    districts.decide(key, districts.get(key).register.alarms[0].leak, "acknowledge")
    run_district(workspace, key)
    (shown,) = digest_json(districts.all())["districts"]
    (target / "shown.json").write_bytes(json.dumps({name: shown[name] for name in KEYS}).encode())

    store = DistrictStore(workspace.root, key)
    with closing(sqlite3.connect(store.folder / FILE, isolation_level=None)) as db:
        db.execute("DELETE FROM checkpoints WHERE day < (SELECT max(day) FROM checkpoints)")  # to be small
        db.execute("VACUUM")
        uploads = [sha256 for (sha256,) in db.execute("SELECT sha256 FROM files")]
    shutil.copytree(
        store.folder, target / "districts" / key, ignore=shutil.ignore_patterns("*.cache", *uploads)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        make(Path(folder), FIXTURES / f"districts-{FORMAT}")
