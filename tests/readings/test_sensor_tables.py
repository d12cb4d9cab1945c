"""Sensor files and layouts take the forms that readings take."""

import pytest

from engine import InputError
from engine.readings.inspection import Assignment
from engine.readings.sensor_file import read_sensor_file
from engine.studies.layout import Layout, read_layout
from engine.text import detect_encoding
from tests.readings.tables import workbook

SENSORS = [
    ["tag", "element", "kind", "unit", "logger elevation (m)", "flow direction", "use"],
    ["High St", "A1", "pressure", "bar", "20.5", "", ""],
    ["Dairy", "B2", "demand", "L/h", "", "", "yes"],
    ["Old", "C3", "pressure", "m", "", "", "no"],
    ["Total inflow", "IN", "flow", "m3/h", "", "reverse", ""],
]
ASSIGNED = (
    Assignment("High St", "A1", "pressures", "bar", 20.5),
    Assignment("Dairy", "B2", "demands", "L/h"),
    Assignment("Old", "C3", "pressures", "m", use=False),
    Assignment("Total inflow", "IN", "flows", "m³/h", reverse=True),
)
LAYOUT = Layout(("A1",), ("B2",), ("IN",))


def text(rows=SENSORS, sep=","):
    return "".join(sep.join(row) + "\r\n" for row in rows)


FORMS = {
    "plain": text(),
    "titles": "Sensor list,,,\nModel: loop\n,,,\n" + text(),
    "comments": "# Sensors, by node; spring\n# tag list\n"
    + text(SENSORS[:2])
    + "# moved, twice\n"
    + text(SENSORS[2:]),
    "sep=": "sep=;\n" + text(sep=";").replace("20.5", "20,5"),
    "UTF-16 and tabs": text(sep="\t").encode("utf-16"),
    "a header on every page, and a footer": text(
        [*SENSORS[:3], [], SENSORS[0], *SENSORS[3:], ["Total", "4"]]
    ),
    "each line in one cell": "".join(f'"{line}"\n' for line in text().splitlines()),
    "a workbook": workbook({"About": [["Kept by the leak team"]], "List": [["March"], *SENSORS]}),
    "other headings": text(
        [["Sensor ID", "Node ID", "Sensor Type", "Units", "Elevation", "Direction", "Active"], *SENSORS[1:]]
    ),
    "other words": text()
    .replace("pressure", "Pressure logger")
    .replace("demand", "AMR")
    .replace(",no", ",FALSE"),
    "a kind under an unknown heading": text().replace("kind", "what"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(network, save, form):
    assert read_sensor_file(save(FORMS[form])) == ASSIGNED
    assert read_layout(network, save(FORMS[form])) == LAYOUT


@pytest.mark.parametrize(
    "content",
    [
        "element,sensor type\na1,pressure\nb2,AMR\nin,meter",
        "Node type,ID,Sensor type\nJunction,A1,Pressure\nJunction,B2,Customer meter\nPipe,IN,Flow meter",
        "Spring survey\nA1 logger\nB2 amr\nIN flow",
        "tag,element,unit\nx,A1,bar\ny,B2,L/h\nz,IN,L/s\nBattery,,",
        workbook({"Loggers": [["A1"]], "AMRs": [["Node"], ["B2"]], "Flows": [["IN"]]}),
    ],
)
def test_a_customer_meter_never_becomes_a_logger(network, save, content):
    assert read_layout(network, save(content)) == LAYOUT


def test_a_mistyped_first_id_is_not_taken_for_a_title(network, save):
    with pytest.raises(InputError, match=r"line 1.*'A11'"):
        read_layout(network, save("A11\nB2\nC3"))


def test_elevations_are_read_as_numbers_in_readings_are(save):
    def elevations(*cells):
        rows = "".join(f"t{at};{cell}\n" for at, cell in enumerate(cells))
        return [row.elevation_m for row in read_sensor_file(save(f"tag;elevation\n{rows}"))]

    assert elevations("1,250", "998.5", "100 ft", "n/a") == [1250, 998.5, 30.48, None]
    assert elevations("1,250", "2,5") == [1.25, 2.5]
    with pytest.raises(InputError, match="row 2: '1,250'"):
        elevations("1,250")


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Улица Мира", "cp1251"),
        ("Вход", "cp1251"),
        ("НАСОСНАЯ", "cp1251"),
        ("Οδός Αθηνάς", "cp1253"),
        ("배수지 유입", "cp949"),
        ("泵站压力", "gb18030"),
        ("配水池ポンプ", "cp932"),
    ],
)
def test_a_few_words_in_another_script(words, encoding):
    data = f"tag,element\n{words},A1\n".encode(encoding)
    assert words in data.decode(detect_encoding(data))
