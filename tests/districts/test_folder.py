"""What a drop folder's files put in the store."""

import io
import os
import time
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.districts import files, intake
from app.districts.running import forget_readings
from tests.districts.site import Site, assert_holds, logger, network, table, whole

pytestmark = pytest.mark.usefixtures("unwatched")
HEADING, NODE = logger()


def pressures(first, last=None):
    return table("pressures", first, last)[[HEADING]]


def test_overlapping_exports_of_several_forms_are_joined(site):
    site.drop("pressures-a.csv", pressures(1, 3))
    workbook = io.BytesIO()
    pressures(3, 5).to_excel(workbook)
    site.drop("PRESSURES-B.XLSX", workbook.getvalue())
    in_bar = (pressures(5, 6)[HEADING] * 0.0980665).rename("Value").to_frame().assign(Tag=NODE, Unit="bar")
    site.drop("scada.txt", in_bar, sep="\t")
    site.drop("flows.csv", table("flows", 1, 6), sep=";", decimal=",")
    district = site.run()
    assert (district.failure, district.problems) == ("", ())
    assert_holds(site, NODE, pressures(1, 6)[HEADING])
    assert_holds(site, "Inlet", table("flows", 1, 6).iloc[:, 0] / 1000)


def test_only_new_and_changed_files_are_read(site, monkeypatch):
    site.drop_days(1)
    site.run()
    read, parse = [], intake.parse_file
    monkeypatch.setattr(
        intake, "parse_file", lambda *a, name, **k: read.append(name) or parse(*a, name=name, **k)
    )
    site.drop_days(1)  # copied again, unchanged
    site.drop_days(2, kinds=["flows"])
    site.run()
    site.run()
    assert set(read) == {"flows-2024-01-02.csv"}


def test_readings_outlive_their_file(site):
    site.drop("p.csv", pressures(1))
    site.run()
    (site.folder / "p.csv").unlink()
    site.drop("q.csv", pressures(2))
    site.run()
    assert_holds(site, NODE, pressures(1, 2)[HEADING])


def test_a_replaced_file_corrects_and_erases_but_another_files_blank_does_not(site):
    day = pressures(1)
    site.drop("p.csv", day)
    site.run()
    day.iloc[3], day.iloc[4] = 12.5, np.nan
    site.drop("p.csv", day)
    assert "p.csv corrected 2 earlier readings." in site.run().remarks
    other = day.copy()
    other.iloc[5] = np.nan
    site.drop("overlap.csv", other)
    site.run()
    assert_holds(site, NODE, day[HEADING].dropna())


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(3, 40), st.booleans()), min_size=2, max_size=4))
def test_each_time_keeps_its_latest_reading_whatever_the_pieces(tmp_path_factory, pieces):
    site, expected = Site(tmp_path_factory.mktemp("pieces")), {}
    for at, (first, length, backwards) in enumerate(pieces):
        piece = pressures(1, 5).iloc[first : first + length] + at
        site.drop(f"export{at}.csv", piece[::-1] if backwards else piece)
        expected |= piece[HEADING].to_dict()
        if length % 2:
            site.run()
    site.run()
    assert_holds(site, NODE, pd.Series(expected).sort_index())


def test_a_bad_file_says_why_and_holds_up_no_other(site):
    site.drop("notes.csv", "Call the pump station\non Monday\n")
    site.drop("elsewhere.csv", pressures(2).rename(columns={HEADING: "X9 (m)"}))
    site.drop("p.csv", pressures(1))
    district = site.run()
    assert [text.split(":")[0].split()[0].rstrip(",") for text in district.problems] == [
        "notes.csv",
        "elsewhere.csv",
    ]
    assert district.attention == "files"
    assert_holds(site, NODE, pressures(1)[HEADING])

    (site.folder / "notes.csv").unlink()
    (site.home / "sensors.csv").write_text(f"tag,element\nX9,{NODE}\n")
    site.configure(sensors="sensors.csv")
    assert site.run().problems == ()
    assert_holds(site, NODE, pressures(1, 2)[HEADING])


def test_a_file_that_cannot_be_opened_is_tried_again(site, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "It is in use")

    site.drop("p.csv", pressures(1))
    with monkeypatch.context() as patch:
        patch.setattr(files, "_copied", locked)
        assert site.run().problems == (
            "p.csv could not be read (It is in use). It is tried again in each run.",
        )
    assert site.run().problems == ()
    assert_holds(site, NODE, pressures(1)[HEADING])


def test_the_districts_own_files_may_lie_among_the_exports(site):
    (site.home / "sensors.csv").write_text(f"tag,element\nX9,{NODE}\n")
    site.configure(folder=".", sensors="sensors.csv")
    assert site.run().problems == ()


def test_a_folder_out_of_reach_is_a_failure(site):
    site.folder.rmdir()
    assert "cannot be read" in site.run().failure
    site.folder.mkdir()
    district = site.run()
    assert district.failure == "" and "has no exports yet" in district.remarks[0]
    site.drop("p.csv", pressures(1))
    assert site.run().remarks == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_half_a_number_is_never_a_reading(site, encoding):
    text = pressures(1).to_csv(float_format="%.2f", lineterminator="\n")
    site.drop("p.csv", text[:-5].encode(encoding))
    site.drop("q.csv.part", pressures(2))
    assert "p.csv ends in the middle of a row, so that row is left out." in site.run().remarks
    assert_holds(site, NODE, pressures(1)[HEADING][:-1])
    site.drop("p.csv", text[:-1].encode(encoding))  # whole, but for its last line break
    site.run()
    assert_holds(site, NODE, pressures(1)[HEADING])


def test_a_file_that_is_still_growing_waits_for_the_next_run(site, monkeypatch):
    path = site.folder / "p.csv"
    path.write_text(pressures(1).to_csv())
    clock = SimpleNamespace(time=time.time, sleep=lambda _: path.write_text(pressures(1, 2).to_csv()))
    monkeypatch.setattr(files, "time", clock)
    assert site.run().problems == ()
    with pytest.raises(ValueError, match="not enough values"):
        site.stored(NODE)
    os.utime(path, (1e9, 1e9))
    clock.sleep = lambda _: None
    site.run()
    assert_holds(site, NODE, pressures(1, 2)[HEADING])


def test_a_row_from_the_future_is_left_out(site):
    day = pressures(1)
    day.loc[datetime.now().replace(microsecond=0) + timedelta(days=30)] = 40.0
    site.drop("p.csv", day)
    assert any("1 time in the future" in text for text in site.run().remarks)
    assert len(site.stored(NODE, last="2099-01-01")) == 24


# What the reader settles from a whole record, and one day does not show


def test_an_ambiguous_date_waits_until_another_export_settles_it(site):
    for day in (1, 2):  # 01/01 is the same both ways, and so shows nothing
        site.drop(f"p{day}.csv", pressures(day), date_format="%m/%d/%Y %H:%M")
    (problem,) = site.run().problems
    assert "p2.csv" in problem and "date-order" in problem
    site.drop("p13.csv", pressures(13), date_format="%m/%d/%Y %H:%M")
    assert site.run().problems == ()
    assert_holds(site, NODE, pd.concat([pressures(1, 2), pressures(13)])[HEADING])


def test_reading_again_undoes_a_wrong_answer(site):
    site.configure(date_order="day-first")
    site.drop("p.csv", pressures(2), date_format="%m/%d/%Y %H:%M")
    site.run()
    assert site.stored(NODE).index[0].month == 2
    site.configure(date_order="month-first")
    forget_readings(site.store)
    site.run()
    assert_holds(site, NODE, pressures(2)[HEADING])


def test_a_change_in_the_order_of_dates_is_refused(site):
    site.drop("a.csv", pressures(13), date_format="%d/%m/%Y %H:%M")
    site.drop("b.csv", pressures(2, 4), date_format="%m/%d/%Y %H:%M")
    (problem,) = site.run().problems
    assert "look month-first" in problem


def test_a_mark_of_thousands_is_remembered(site):
    def export(day, values):
        return "Time;Inlet (L/h)\n" + "".join(f"2024-01-0{day} 0{h}:00;{v}\n" for h, v in enumerate(values))

    site.drop("a.csv", export(1, ["9.000,5", "9.100,5", "9.200,5"]))
    site.drop("b.csv", export(2, ["9.300", "9.400", "9.500"]))
    site.run()
    np.testing.assert_allclose(site.stored("Inlet")[3:] * 3.6e6, [9300, 9400, 9500])


@pytest.mark.parametrize(("good", "setting"), [(192, {}), (1, {"good_quality": "1"})])
def test_a_whole_day_of_bad_flags_is_not_taken_for_good(site, good, setting):
    site.configure(**setting)
    site.drop("a.csv", pressures(1).assign(Quality=good))
    site.drop("b.csv", pressures(2).assign(Quality=0))
    assert site.run().problems == ()
    assert_holds(site, NODE, pressures(1)[HEADING])
    site.drop("c.csv", pressures(1).assign(Quality=[0] * 4 + [good] * 20))
    site.run()
    assert_holds(site, NODE, pressures(1)[HEADING][4:])


def test_a_code_is_judged_among_earlier_readings(site):
    flows = pd.DataFrame({"Inlet (L/min)": np.linspace(900, 1100, 24)}, table("flows", 1).index)
    site.drop("a.csv", flows)
    site.drop("b.csv", "Time,Inlet (L/min)\n2024-01-02 00:00,999\n2024-01-02 01:00,-9999\n")
    site.run()
    np.testing.assert_allclose(site.stored("Inlet")["2024-01-02":] * 60000, [999])


def test_a_register_is_joined_across_exports(site):
    litres = table("flows", 1, 3).iloc[:, 0]
    register = (litres.cumsum() * 3.6).rename("Inlet (m3)").to_frame()
    for at, piece in enumerate((register[:24], register[24:25], register[25:])):
        site.drop(f"meter{at}.csv", piece)
        assert site.run().problems == ()
    assert_holds(site, "Inlet", litres[1:] / 1000)


def test_an_export_that_loses_its_unit_is_refused(site):
    in_bar = pressures(1, 2) * 0.0980665
    site.drop("pressures-a.csv", in_bar[:24].rename(columns={HEADING: f"{NODE} (bar)"}))
    site.drop("pressures-b.csv", in_bar[24:].rename(columns={HEADING: NODE}))
    (problem,) = site.run().problems
    assert "which was in bar until now" in problem


def test_a_loggers_own_file_is_known_by_its_name_without_the_date(site):
    other = whole("pressures").columns[1]
    (site.home / "sensors.csv").write_text(f"tag,element\n200101,{NODE}\n200102,{other.split()[0]}\n")
    site.configure(sensors="sensors.csv")
    for day in (1, 2):
        for serial, heading in ((200101, HEADING), (200102, other)):
            own = table("pressures", day)[heading].rename("Pressure (m)").to_frame()
            site.drop(f"{serial}_2024-01-0{day}.csv", own)
    assert site.run().problems == ()
    assert_holds(site, NODE, pressures(1, 2)[HEADING])
    assert_holds(site, other.split()[0], table("pressures", 1, 2)[other])


def test_a_mapping_by_file_is_followed_and_never_guessed(site):
    second = network().node_ids[0]
    rows = f"PT,{NODE},north_2024-01-01.csv\nPT,{second},south_2024-01-01.csv\n"
    (site.home / "sensors.csv").write_text(f"tag,element,file\n{rows}")
    site.configure(sensors="sensors.csv", pressures="*.csv")
    for name, shift in (("north_2024-01-02", 0), ("south_2024-01-02", 1), ("east", 2)):
        site.drop(f"{name}.csv", (pressures(2) + shift).rename(columns={HEADING: "PT"}))
    (problem,) = site.run().problems
    assert problem.startswith("east.csv: the mapping has several meanings for 'PT'")
    assert_holds(site, NODE, pressures(2)[HEADING])
    assert_holds(site, second, pressures(2)[HEADING] + 1)


def test_times_in_utc_go_to_the_local_clock(site):
    site.configure(timezone="Europe/Berlin")
    for day in (1, 2):
        site.drop(f"p{day}.csv", pressures(day), date_format="%Y-%m-%dT%H:%M:%SZ")
    site.run()
    assert_holds(site, NODE, pressures(1, 2)[HEADING].shift(freq="1h"))
