"""Lines that EPANET 2.0, EPANET 2.2 or another program understood, put as EPANET 2.3 needs them."""

import re
from collections import defaultdict
from contextlib import suppress
from difflib import get_close_matches

from engine.errors import InputError
from engine.network.weekdays import checked_start_day

_MOST_WORDS, _LONGEST_PATTERN_LINE = 40, 1000  # EPANET drops the words, and misreads the characters, beyond
_VALUES_A_LINE = 12
_MOST_LINES_NAMED = 5
_NO_FLOW_SECTIONS = ("[ENERGY]", "[REACTIONS]", "[QUALITY]", "[SOURCES]", "[MIXING]")
_NO_FLOW_KEYWORDS = ("QUAL", "DIFF", "TOLER", "SEGM", "STATISTIC", "MINIMUM TRAV")
_KEYWORDS = {
    "[OPTIONS]": (
        "UNITS PRESSURE HEADLOSS VISCOSITY SPECIFIC TRIALS ACCURACY UNBALANCED PATTERN DEMAND EMITTER "
        "BACKFLOW MINIMUM REQUIRED HEADERROR FLOWCHANGE CHECKFREQ MAXCHECK DAMPLIMIT"
    ),
    "[TIMES]": "DURATION HYDRAULIC PATTERN REPORT RULE START",
}
_NUMBER = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
METRIC_FLOWS = (b"LPS", b"LPM", b"MLD", b"CMH", b"CMD", b"CMS", b"SI")


def words_of(line: bytes) -> list[bytes]:
    return re.findall(rb'"[^"]*"?|[^ \t]+', line)


def made_by_2_3(source: bytes) -> bool:
    """EPANET 2.3 writes both of these in every file, and earlier versions refuse them."""
    return _begins_a_line(rb"\[LEAKAGE|BACKFLOW[ \t]+ALLOWED", source)


def _begins_a_line(capitals: bytes, source: bytes) -> bool:
    """In either case. A pattern that begins with a plain character is sought many times as fast."""
    return re.search(rb"\n[ \t]*(?:%s)" % capitals, b"\n" + source.upper()) is not None


class Translator:
    """Takes a model's lines in order, and keeps what to tell the analyst about them."""

    def __init__(self, data: bytes) -> None:
        self.start_day = ""
        self._older = not made_by_2_3(data)
        self._darcy = _begins_a_line(rb"HEADL\S*[ \t]+D-W", data)
        self._emitters = False
        self._last_x: dict[bytes, tuple[float, float]] = {}  # of each curve: as written, and as passed on
        self._notes: dict[str, list[int]] = defaultdict(list)
        self._junctions: set[bytes] = set()
        self._options: dict[bytes, tuple[int, bytes]] = {}
        self._power_pumps: list[int] = []

    def note(self, number: int, text: str) -> None:
        self._notes[text].append(number)

    def translate(self, section: bytes, line: bytes, number: int) -> list[bytes]:
        """The lines that stand for this one. Most stand for themselves."""
        if section == b"JUNCTIONS":
            self._junctions.add(line.split(None, 1)[0])
        rule = getattr(self, f"_in_{section.decode().lower()}", None)
        translated = rule(words_of(line), number) if rule else None
        return [line] if translated is None else translated

    def notes(self, name: str) -> list[str]:
        metric = self._options.get(b"UNIT", (0, b""))[1].startswith(METRIC_FLOWS)
        for number in self._power_pumps * metric:
            said = "a pump given by its POWER runs at the kilowatts stated, as in EPANET 2.0 and 2.2"
            self.note(number, f"{said}. EPANET 2.3.5 on its own makes it a third stronger")
        number, unit = self._options.get(b"PRES", (0, b""))
        if self._older and unit.startswith((b"PSI",) if metric else (b"METER", b"KPA")):
            usual = "metres" if metric else "psi"
            said = f"valve settings are read in the unit on this line. EPANET 2.2 ignored it and used {usual}"
            self.note(number, f"{said}, so delete the line if the model was built there")
        if self._older and metric and unit.startswith(b"KPA") and self._emitters:
            self.note(number, "emitter coefficients count pressure in kPa, as in EPANET 2.0 and 2.2")
        number, gravity = self._options.get(b"SPEC", (0, b"1"))
        if self._older and metric and _NUMBER.fullmatch(gravity) and abs(float(gravity) - 1) > 0.005:
            self.note(number, "pressures in metres allow for the specific gravity, as in EPANET 2.0 and 2.2")
        return [about_lines(name, numbers, text) for text, numbers in self._notes.items()]

    def _in_emitters(self, words: list[bytes], number: int) -> None:
        self._emitters = True

    def _in_pipes(self, words: list[bytes], number: int) -> list[bytes] | None:
        if not (self._darcy and len(words) > 5 and _NUMBER.fullmatch(words[5]) and float(words[5]) == 0):
            return None
        self.note(number, "a roughness of 0 is read as a smooth pipe, as in EPANET 2.2")
        return [b" ".join([*words[:5], b"1e-9", *words[6:]])]

    def _in_curves(self, words: list[bytes], number: int) -> list[bytes] | None:
        if len(words) < 3 or not _NUMBER.fullmatch(words[1]):
            return None
        x, (written, passed) = float(words[1]), self._last_x.get(words[0], (None, 0.0))
        passed = passed + 1e-7 * max(abs(passed), 1) if x == written else x
        self._last_x[words[0]] = x, passed
        if x != written:
            return None
        self.note(number, "two points of a curve with the same x are read as a step, as in EPANET 2.2")
        return [b"%s %r %s" % (words[0], passed, words[2])]

    def _in_patterns(self, words: list[bytes], number: int) -> list[bytes] | None:
        if len(words) > _MOST_WORDS:
            self.note(
                number, "a long line of a pattern is read whole. EPANET on its own keeps only 39 values"
            )
        elif len(words) <= _VALUES_A_LINE or len(b" ".join(words)) <= _LONGEST_PATTERN_LINE:
            return None
        starts = range(1, len(words), _VALUES_A_LINE)
        return [b" ".join([words[0], *words[at : at + _VALUES_A_LINE]]) for at in starts]

    def _in_pumps(self, words: list[bytes], number: int) -> list[bytes] | None:
        """EPANET 1 gave a power, or a design head and flow, or a shut-off head and two more points."""
        ends, values = b" ".join(words[:3]), words[3:]
        numeric = all(map(_NUMBER.fullmatch, values))
        keys = [word[:4].upper() for word in values[::2]]
        if b"POWE" in keys or (numeric and len(values) == 1):
            self._power_pumps.append(number)
        if self._older and {b"POWE", b"HEAD"} <= set(keys):
            self.note(number, "a pump with both a POWER and a curve runs by its power, as in EPANET 2.2")
            at = 2 * keys.index(b"HEAD")
            return [b" ".join([ends, *values[:at], *values[at + 2 :]])]
        if not numeric or len(values) not in (1, 2, 5, 6):
            return None
        if len(values) == 1:
            self.note(number, "a pump with one number is read as EPANET 2.2 did: the number is its power")
            return [b"%s POWER %s" % (ends, values[0])]
        self.note(number, "a pump's heads and flows are read as EPANET 2.2 did, and made into its curve")
        heads_and_flows = values if len(values) == 2 else [values[0], b"0", *values[1:5]]
        curve = b"pump-on-line-%d" % number
        points = zip(heads_and_flows[1::2], heads_and_flows[::2], strict=True)
        lines = [b"%s %s %s" % (curve, flow, head) for flow, head in points]
        return [b"%s HEAD %s" % (ends, curve), b"[CURVES]", *lines, b"[PUMPS]"]

    def _in_demands(self, words: list[bytes], number: int) -> list[bytes] | None:
        if len(words) < 2 or not words[0].upper().startswith(b"MULT") or words[0] in self._junctions:
            return None
        self.note(number, "MULTIPLY is read as EPANET 2.2 did: it is the option Demand Multiplier")
        return [b"[OPTIONS]", b"Demand Multiplier " + words[1], b"[DEMANDS]"]

    def _in_rules(self, words: list[bytes], number: int) -> list[bytes] | None:
        if len(words) < 3 or words[0].upper() != b"RULE" or b'"' in b"".join(words):
            return None
        if {b"IF", b"THEN"} & {word.upper() for word in words}:  # a whole rule on one line is no name
            return None
        self.note(number, "a rule's name is cut to its first word, as in EPANET 2.0")
        return [b" ".join(words[:2])]

    def _in_times(self, words: list[bytes], number: int) -> list[bytes] | None:
        # EPANET would take any line that begins with START for the clock time.
        found = re.fullmatch(rb"START[ _]?DATE ?(.*)", b" ".join(words), re.IGNORECASE)
        if not found:
            return None
        with suppress(InputError):
            self.start_day = checked_start_day(found[1].decode("latin-1"))
        said = f"is taken as the day on which the run starts, {self.start_day}"
        self.note(
            number, f"Start Date {said if self.start_day else 'is skipped, since it is not year first'}"
        )
        return []

    def _in_options(self, words: list[bytes], number: int) -> None:
        if len(words) == 2 or words[0].upper().startswith(b"SPEC"):
            self._options[words[0][:4].upper()] = number, words[-1].upper()


def may_be_skipped(section: str, line: str) -> bool:
    """Whether a line that EPANET refuses can be left out without changing any head or flow."""
    if section not in _KEYWORDS:
        return section in _NO_FLOW_SECTIONS
    # A misspelt keyword of EPANET's own must be corrected. Another program's cannot be.
    first, known = line.split(" ")[0].upper(), _KEYWORDS[section].split()
    ours = get_close_matches(first, known, cutoff=0.7) or any(first[:4] == word[:4] for word in known)
    return line.upper().startswith(_NO_FLOW_KEYWORDS) or not ours


def about_lines(name: str, numbers: list[int], text: str) -> str:
    named, more = numbers[:_MOST_LINES_NAMED], len(numbers) - _MOST_LINES_NAMED
    where = ", ".join(f"line {number}" for number in named) + (f" and {more:,} more" if more > 0 else "")
    return f"{name}, {where}: {text}."
