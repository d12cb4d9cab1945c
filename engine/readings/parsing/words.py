"""The words that exports use to head their columns."""

import re
import unicodedata


def fold(text: str) -> str:
    """Text for comparing: no case, spaces, invisible marks or spreadsheet apostrophe."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s\u200b-\u200f\u2060\ufeff]+", "", plain).lstrip("'")


def words(text: str) -> list[str]:
    """The words of a header, without accents: 'TagName' and 'tag_name' both give tag, name."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _set(
    "time timestamp datetime date stamp ts hour hours hr utc gmt local epoch day datum zeit uhrzeit "
    "zeitstempel fecha hora data ora heure horodatage tijd tid czas"
)
TAG = _set(
    "tag tagname id sensor sensorid logger node link element junction pipe tank meter site station location "
    "point name device asset source series signal channel item messstelle capteur punto"
)
NUMBER = _set("no nr number code ref serial")
PARAMETER = _set("parameter variable measurement quantity type kind metric measure")
UNIT = _set("unit units uom eu engunits einheit unite unidad unita eenheid")
QUALITY = _set("quality qual flag flags status qc qa valid validity qualitat qualite calidad qualita")
NOTE = _set("comment comments note notes remark remarks description annotation")
COUNTER = _set("record row index no nr seq line unnamed")
VALUE = _set("value values val pv reading readings result wert messwert valeur valor valore waarde")
MEAN = _set("avg average mean smp sample inst instantaneous raw measured")
STATISTIC = MEAN | _set("min max tot std")
TOTAL = _set("cumulative total totalizer totaliser totalized totalised counter register zahlerstand")
HEAD = _set("head hgl piezometric aod maod asl masl mnn")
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
GENERIC = VALUE | MEAN | TOTAL | HEAD | frozenset(KIND) | _set("rate volume water gauge data")


def has(text: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(text))


def only(text: str, vocabulary: frozenset[str]) -> bool:
    found = words(text)
    return bool(found) and vocabulary.issuperset(found)


def kind_in(text: str) -> str | None:
    """The kind of reading that a header, a sheet or a file is named after."""
    kinds = {KIND[word] for word in words(text) if word in KIND}
    return kinds.pop() if len(kinds) == 1 else None


def without(text: str, vocabulary: frozenset[str]) -> str:
    """'J3 pressure (avg)' becomes 'J3'. The rest keeps its punctuation, which may belong to an ID."""
    kept = re.sub(r"[^\W_]+", lambda found: "" if only(found[0], vocabulary) else found[0], text)
    return kept.strip(" \t_-.,:;/\\|()[]")
