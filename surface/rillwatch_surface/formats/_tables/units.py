"""The one table of units, and how headings and cells spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """`metres` is its length. A rate, such as mm/h, also has the seconds that it is counted over."""

    name: str
    metres: float
    per_s: float | None = None


class UnknownUnitError(ValueError):
    def __init__(self, text: str) -> None:
        super().__init__(f"the unit '{text[:40]}' is not known")


# The first that fits is taken, so survey feet stand before feet.
_LENGTHS = {
    Unit("US ft", 1200 / 3937): r"u\.?s\.?[ -]?(?:survey ?)?(?:ft|feet|foot)|(?:ft|feet|foot)[ -]?us|u?sft"
    r"|survey (?:ft|feet|foot)",
    Unit("ft", 0.3048): r"i?ft|feet|foot|fuss",
    Unit("µm", 1e-6): r"[μu]m|microns?|mi[ck]romet(?:er|re)s?",
    # A litre or a kilogram of water on a square metre is a millimetre deep.
    Unit(
        "mm", 0.001
    ): r"mm|mill?imet(?:er|re|ro)[sn]?|(?:l|kg|lit(?:er|re)s?) ?(?:/ ?(?:m\^?2|qm)|[ .]m[\^*]*-2)",
    Unit("cm", 0.01): r"cm|[cz]entimet(?:er|re|ro)[sn]?",
    Unit("dm", 0.1): r"dm|de[cz]imet(?:er|re)s?",
    Unit("km", 1000.0): r"km|kilomet(?:er|re)s?",
    Unit("yd", 0.9144): r"yds?|yards?",
    Unit("m", 1.0): r"met(?:er|re|ro)[sn]?|m(?:a?m?sl|nh?n|a[oh]d|ue?m)?",
    Unit("in", 0.0254): r"inch(?:es)?|ins?|zoll",
}
UNITS = {unit.name: unit for unit in _LENGTHS}
METRE, MILLIMETRE = UNITS["m"], UNITS["mm"]
UNSTATED = "no stated unit"
LENGTH_SPELLINGS = "|".join(_LENGTHS.values())
_FINDERS = {unit: re.compile(rf"(?<![a-z])(?:{spelt})(?![a-z\d])") for unit, spelt in _LENGTHS.items()}
_SECONDS = {
    ("s", 1.0): r"s|secs?|seconds?",
    ("min", 60.0): r"mins?|minutes?",
    ("h", 3600.0): r"h|hrs?|hours?|std|stunde",
    ("d", 86400.0): r"d|days?|tag",
}
_SPAN = rf"(\d*) ?({'|'.join(_SECONDS.values())})"
_PER = re.compile(rf" ?(?:/|per |pro ) ?{_SPAN}\b|[ .*·]?\(?{_SPAN}\)?[\^*]*[({{]?-1|()[ p](h|hr|hour)\b")
_SHARE = re.compile(r"(?:(?<![\w.,])(0[.,]\d+|1/10+)|(tenth|hundredth|thousandth)s?(?: of)?(?: an?)?) ?$")
_SHARES = {"tenth": 0.1, "hundredth": 0.01, "thousandth": 0.001}
_SCALED = re.compile(r" ?(?:[/*×^]|x ?\d|-\d)")
_PER_ROW = re.compile(r" ?/ ?(?:tip|pulse|count|event|interval|step|timestep)\b")
# What else stands in brackets after a heading: a datum, an axis, or how the value was made.
_NO_UNIT = re.compile(
    r"(?:[\W\d]|\b(?:in|of|above|ue?|utm|zone|gk|grid|map|local|lokal|global|world|proj\w*|coords?|coordinates?"
    r"|(?:etrs|wgs|nad|navd|ngvd|dhhn|egm|epsg|osgb|gda|mga|itrf|utm|lv|rd)\w*|a?m?sl|asl|nh?n|nap|[ao]dn?|a[oh]d"
    r"|ellips\w*|ortho\w*|geoid|sea|level|[xyzenh]|east\w*|north\w*|elev\w*|height|up|\d+[ns]|est|estimated|pos"
    r"|position|1? ?(?:σ|sigma)|rms|sd|[123]d|optional|measured|value|units?|none|tot|total|sum|summe|cum\w*"
    r"|accum\w*|running|daily|hourly|avg|smp|raw|corrected)\b)*"
)
_BRACKETED = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
_TEMPERATURES = {
    ("°C", 1.0, 0.0): r"[°º] ?c|deg(?:rees?)?\.? ?c|celsius|grad c|o?c",
    ("°F", 1 / 1.8, -32 / 1.8): r"[°º] ?f|deg(?:rees?)?\.? ?f|fahrenheit|o?f(?! \w)",
    ("K", 1.0, -273.15): r"kelvin|k",
}


def plain(text: str) -> str:
    """Lower case with plain digits and signs, so that mm·h⁻¹ is mm·h-1."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(text.replace("\u2212", "-").replace("_", " ").replace("ü", "ue").split())


def bracketed(text: str) -> list[str]:
    return _BRACKETED.findall(text)


def without_brackets(text: str) -> str:
    return _BRACKETED.sub(" ", text).strip()


def _share(before: str) -> float:
    if not (found := _SHARE.search(before)):
        return 1.0
    if found[2]:
        return _SHARES[found[2]]
    return 1 / int(found[1][2:]) if "/" in found[1] else float(found[1].replace(",", ".")) or 1.0


def find_unit(text: str, *, among: tuple[str, ...] = tuple(UNITS), shares: bool = True) -> Unit | None:
    """The length or rate that is named anywhere in `text`. With `shares`, 0.1 mm is a unit of its own."""
    text = plain(text)
    text = {'"': "in", "''": "in", "'": "ft"}.get(text, text)
    text = re.sub(r"\b(mm|cm|in)(p?h|hr)\b", r"\1/h", text)
    for unit in map(UNITS.__getitem__, among):
        for found in _FINDERS[unit].finditer(text):
            before, after = text[: found.start()], text[found.end() :]
            per = _PER.match(after)
            if found[0] == "in" and not per and re.match(r" +(?!(?:tot|total|sum|avg)\b)\w", after):
                continue  # as in "rain in gauge 2"
            if not per and _SCALED.match(after) and not _PER_ROW.match(after):
                raise UnknownUnitError(text[found.start() :].rstrip(")] "))
            if shares and (share := _share(before)) != 1:
                unit = Unit(f"{share:g} {unit.name}", share * unit.metres)
            if not per:
                return unit
            count, word = next(
                pair for pair in zip(per.groups()[::2], per.groups()[1::2], strict=True) if pair[1]
            )
            name, seconds = next(span for span, spelt in _SECONDS.items() if re.fullmatch(spelt, word))
            return Unit(f"{unit.name}/{count}{name}", unit.metres, seconds * max(int(count or 1), 1))
    return None


def names_no_unit(text: str) -> bool:
    """Whether what stands where a unit would is something else that is known, such as NAVD88 or total."""
    return "%" not in text and bool(_NO_UNIT.fullmatch(plain(text)[:80]))


@lru_cache(256)
def length_unit(text: str) -> Unit | None:
    """The unit that `text` is, or None if it is empty or only a remark. Raises for any other."""
    unit = find_unit(text)
    if unit.per_s if unit else not names_no_unit(text):
        raise UnknownUnitError(text)
    return unit


def unit_name(metres: float) -> str:
    known = (unit.name for unit in _LENGTHS if abs(metres / unit.metres - 1) < 1e-7)
    return next(known, f"{metres:g} m")


def temperature_unit(text: str) -> tuple[str, float, float] | None:
    """Its name, and the factor and the offset that give °C."""
    text = plain(text)
    for (name, factor, offset), spelt in _TEMPERATURES.items():
        if found := re.search(rf"(?:(?<![a-z])|(?=°))(?:{spelt})(?![a-z])", text):
            share = _share(text[: found.start()].removesuffix("degrees "))
            return name if share == 1 else f"{share:g} {name}", factor * share, offset
    return None
