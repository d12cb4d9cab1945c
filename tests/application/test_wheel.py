import tomllib
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from app import VERSION

ROOT = Path(__file__).parents[2]


def test_the_wheel_holds_the_assets_the_samples_and_the_report():
    packed = {Path(file.distribution_path) for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    assets = {"app" / path.relative_to(ROOT) for path in (ROOT / "assets").rglob("*.*")}
    samples = {path.relative_to(ROOT) for path in ROOT.glob("sample_networks/*/*.*") if path.suffix != ".pyc"}
    assert Path("app/assets/seepline.css") in assets
    assert {".inp", ".csv"} <= {path.suffix for path in samples}
    assert assets | samples | {Path("app/exports/report.html")} <= packed


def test_runs_record_the_version_that_is_released():
    assert (
        tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"] == VERSION
    )
