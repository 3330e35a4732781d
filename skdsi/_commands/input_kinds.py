"""Whether the first path that ``skdsi inspect`` is given holds priors or measurements."""

import os
import re
from argparse import Namespace

from skdsi._commands.flags import (
    FLAGS_OF_KEYWORDS,
    FLAGS_OF_PRIORS,
    MEANINGS,
    SPELLINGS,
    keywords_in,
)
from skdsi._commands.inputs import OF_PRIORS
from skdsi._support.findings import collected
from skdsi.exceptions import InputError
from skdsi.io._cells.table import Table
from skdsi.io._cells.time_columns import holds_dates
from skdsi.io._ensembles.wide_table import are_members
from skdsi.io._files import find_format, peek_text
from skdsi.io._observations.files import is_table
from skdsi.io._options import Options
from skdsi.io._summary.discovery import expand, spec_of
from skdsi.io._tables import read_table

PRIORS, MEASUREMENTS, EITHER = "priors", "measurements", "either"

_OF_MEMBERS = re.compile(
    r'(?im)(?:^|[,;\t"])(?:real(?:i[sz]ations?|_name)?|members?|run_id)[,;\t"]'
)
_MOST_COLUMNS = 30


def kind_of_input(args: Namespace) -> str:
    """EITHER is to be tried as priors first."""
    path = (paths := expand(os.path.expanduser(args.priors)))[0]
    if args.history or keywords_in(args, OF_PRIORS, FLAGS_OF_PRIORS) or not path.is_file():
        return PRIORS
    if spec_of(path) or find_format("_ensembles", path):
        return PRIORS
    if not is_table(path):
        return MEASUREMENTS
    # An ensemble may be large, and mostly names its members in its first line.
    if _OF_MEMBERS.search(peek_text(path).lstrip().partition("\n")[0]):
        return PRIORS
    options = Options(**keywords_in(args, SPELLINGS, FLAGS_OF_KEYWORDS))
    is_explained = not args.observations and bool(keywords_in(args, MEANINGS, FLAGS_OF_KEYWORDS))
    try:
        with collected():
            table = read_table(path, Options() if args.observations else options)
            if (member := table.find("member")) is not None and table.folded[member] != "sample":
                return PRIORS
            # There may be a table for each member, or one for each quarter.
            is_plain = len(paths) == 1 and member is None and _has_readings(table)
            return MEASUREMENTS if is_explained or is_plain or table.site else EITHER
    except InputError:
        return MEASUREMENTS if is_explained else EITHER


def _has_readings(table: Table) -> bool:
    if are_members(table.headings[1:]) and len(table.headings) > 2:
        return False
    has_dates = any(holds_dates(table, at) for at in range(min(len(table.headings), _MOST_COLUMNS)))
    has_times = table.find_time() == 0 or None not in (table.find_time(), table.find("well"))
    has_values = "obsval" in table.folded or None not in (table.find("series"), table.find("value"))
    return has_dates or has_times or has_values
