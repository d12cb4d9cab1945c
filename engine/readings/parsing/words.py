"""The words that exports use to head their columns."""

import re
import unicodedata

_COMPOUNDS = {  # mostly WinCC's and FactoryTalk's
    **dict.fromkeys(("varvalue", "valuey", "realvalue", "tagvalue"), "value"),
    **dict.fromkeys(("varname", "valuename"), "tag"),
    **dict.fromkeys(("tagindex", "valueid"), "item"),
    **dict.fromkeys(("pabs", "abspres", "absolutdruck"), "absolute pressure"),
    "timestring": "time",
}


def fold(text: str) -> str:
    """Text for comparing: no case, spaces, invisible marks or spreadsheet apostrophe."""
    if text.isascii():  # as most IDs are, of which a model may have 100,000
        return "".join(text.lower().split()).lstrip("'")
    plain = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s\u200b-\u200f\u2060\ufeff]+", "", plain).lstrip("'")


def words(text: str) -> list[str]:
    """The words of a header, without accents: 'TagName' and 'tag_name' both give tag, name."""
    text = re.sub(r"[^\W_]+", lambda found: _COMPOUNDS.get(found[0].lower(), found[0]), text)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = vocabulary(
    "time timestamp datetime date stamp ts hour hours hr utc gmt local epoch day datum zeit uhrzeit "
    "zeitstempel fecha hora data ora heure horodatage tijd tid czas"
)
# A time column with one of these words tells when something else happened, and does not date the readings.
OTHER_TIME = vocabulary(
    "tmn tmx min max minimum maximum peak lowest highest received inserted created modified updated uploaded "
    "imported exported downloaded installed calibrated"
)
DISTRICT = vocabulary("dma dmz pma district zone area sector gebiet secteur distretto")
TAG = DISTRICT | vocabulary(
    "tag tagname id sensor sensorid logger node link element junction pipe tank meter site station location "
    "point name device asset source series signal channel item messstelle capteur punto"
)
NUMBER = vocabulary("no nr number code ref serial")
PARAMETER = vocabulary("parameter variable measurement quantity type kind metric measure")
UNIT = vocabulary("unit units uom eu engunits einheit unite unidad unita eenheid")
STATUS = vocabulary("status sts stat state statut etat estado stato zustand")
QUALITY = STATUS | vocabulary(
    "quality qual qualitycode flag flags qc qa valid validity qualitat gultigkeit qualite "
    "calidad qualita kwaliteit"
)
NOTE = vocabulary("comment comments note notes remark remarks description annotation")
COUNTER = vocabulary("record row index no nr seq line unnamed")
VALUE = vocabulary("value values val pv reading readings result wert messwert valeur valor valore waarde")
MEAN = vocabulary("avg average mean smp sample inst instantaneous raw measured")
STATISTIC = MEAN | vocabulary("min max tot std")
TOTAL = vocabulary("cumulative total totalizer totaliser totalized totalised counter register zahlerstand")
HEAD = vocabulary("head hgl piezometric aod maod asl masl mnn")
ABSOLUTE = vocabulary("abs absolute absolut absolue absoluta assoluta")
KIND = {
    word: kind
    for kind, text in {
        "pressures": "pressure pressures press pres druck pression presion pressione pressao druk",
        "flows": "flow flows flowrate durchfluss debit caudal portata vazao debiet",
        "levels": "level levels depth fullstand niveau nivel livello",
        "demands": "demand demands consumption amr amrs usage verbrauch consommation consumo",
    }.items()
    for word in text.split()
}
# A header made of these alone says what was measured, and not where.
GENERIC = (
    VALUE | MEAN | TOTAL | HEAD | ABSOLUTE | frozenset(KIND) | vocabulary("rate volume water gauge data tot")
)
GOOD = vocabulary(
    "good ok okay valid validated verified approved normal pass passed g provisional gut bon bonne bueno "
    "buena buono goed"
)
BAD = vocabulary(
    "bad b invalid uncertain suspect questionable doubtful poor error err fail failed failure fault missing "
    "timeout offline stale rejected not nok schlecht mauvais malo"
)


def look_like_flags(cells: list[str]) -> bool:
    """Under any heading or none, a column of Good and Bad, or of G and B, holds quality flags."""
    good = sum(only(cell, GOOD) for cell in cells)
    return good > 0 and good + sum(has(cell, BAD) for cell in cells) > 0.8 * len(cells)


def has(text: str, known: frozenset[str]) -> bool:
    return not known.isdisjoint(words(text))


def only(text: str, known: frozenset[str]) -> bool:
    found = words(text)
    return bool(found) and known.issuperset(found)


def kind_in(text: str) -> str | None:
    """The kind of reading that a header, a sheet or a file is named after."""
    kinds = {KIND[word] for word in words(text) if word in KIND}
    return kinds.pop() if len(kinds) == 1 else None


def without(text: str, known: frozenset[str]) -> str:
    """'J3 pressure (avg)' becomes 'J3'. The rest keeps its punctuation, which may belong to an ID."""
    kept = re.sub(r"[^\W_]+", lambda found: "" if only(found[0], known) else found[0], text)
    return kept.strip(" \t_-.,:;/\\|()[]")
