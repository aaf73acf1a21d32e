"""Units of concentration."""

import re
import unicodedata

from bayes_msar.errors import InputError

_SPELLINGS = {
    "ppb": r"ppbv?|partsperbillion",
    "ppm": r"ppmv?|partspermillion",
    "ug/m3": r"(u|μ|micro)g(rams?)?(per)?(m3|cubicmet(er|re))(lc|25c)?",
    "mg/m3": r"m(illi)?g(rams?)?(per)?(m3|cubicmet(er|re))",
}
_SIZES = {"ppb": 1.0, "ppm": 1000.0, "ug/m3": 1.0, "mg/m3": 1000.0}


def known_unit(text: str) -> str | None:
    bare = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, bare)), None)


def unit_of(name: object, declared: str) -> str:
    """As declared, or as the name ends, as in o3_ppb; else empty."""
    words = re.split(r"[\s_(\[]+", str(name))
    endings = (known_unit("".join(words[-count:])) for count in (1, 2))
    return declared or next(filter(None, endings), "")


def factor(source: str, target: str, mass_per_ppb: float | None) -> float:
    """What multiplies a value in `source` units to give it in `target` units."""
    old, new = known_unit(source), known_unit(target)
    if source == target:
        return 1.0
    if old is None or new is None or ((old[0] == "p") != (new[0] == "p") and not mass_per_ppb):
        raise InputError(
            f"Values in {source!r} cannot be converted to {target!r}. If the series is labelled "
            'wrongly, set y.attrs["unit"] before fitting it.'
        )
    sizes = [_SIZES[unit] * (mass_per_ppb or 1.0 if unit[0] == "p" else 1.0) for unit in (old, new)]
    return sizes[0] / sizes[1]
