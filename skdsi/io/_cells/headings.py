"""What a heading says: the role of its column, and its unit."""

import re
from itertools import chain

from skdsi._data.ensembles.units import is_known

_ROLES = {
    "member": "real realization realisation realname member sample run case realizations "
    "realisations members realid memberid runid realizationid realisationid",
    "iteration": "ensemble iter iteration",
    "date": "date dates datetime timestamp date/time date&time dateandtime dateprd levdt peildatum",
    "time": "time times day days totim t step year years hour hours month months",
    "series": "series vector key obsnme varname quantity variable responsekey keyword name",
    "well": "well wellname wellid wgname site station borehole npdwellborename wellborename "
    "wellbore wlbname wlbwellborename prfinformationcarrier siteno monitoringlocationid locatie",
    "unit": "unit units unitofmeasure uom",
    "value": "value values obsval observed observation measured obs",
    "error": "error errors std stdev stddev sd sigma standarddeviation uncertainty noise",
}
HEADINGS = {role: tuple(spellings.split()) for role, spellings in _ROLES.items()}
KNOWN_HEADINGS = set(chain(*HEADINGS.values())) - set(HEADINGS["unit"])

_DECORATION = re.compile(r"[\s_#-]|[\[(\uff08][^\[(\uff08]*[\])\uff09]\s*$")
_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]+)\]|[(\uff08]([^()\uff08\uff09]+)[)\uff09])")


def split_brackets(heading: str) -> tuple[str, str]:
    """A heading without the text in brackets that ends it, and that text."""
    if len(heading) > 500 or not (match := _UNIT.fullmatch(heading)):
        return heading, ""
    return match[1], (match[2] or match[3]).strip()


def split_unit(heading: str) -> tuple[str, str]:
    """Take ``FOPR [SM3/DAY]`` apart. Other text in brackets is a unit only if set as that is."""
    name, unit = split_brackets(heading)
    is_degrees = unit in ("C", "F", "K") and name.lower().startswith("temp")
    is_set_off = heading.endswith("]") and " [" in heading[len(name) :]
    return (name, unit) if unit and (is_known(unit) or is_degrees or is_set_off) else (heading, "")


def fold_heading(heading: object) -> str:
    """``Standard deviation [m]`` as ``standarddeviation``."""
    return _DECORATION.sub("", str(heading).casefold())
