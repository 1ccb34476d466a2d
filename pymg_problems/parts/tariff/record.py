"""Open a record of OpenEI's Utility Rate Database (URDB), and sort its keys."""

import gzip
import json
import os
import re
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pymg_problems.core.errors import first_few, suggest
from pymg_problems.parts.tariff import bulk

MAX_RECORD_BYTES = 20_000_000
MAX_BULK_BYTES = 600_000_000
_CHOOSE = "Add # and the label of your rate to the file's name, as in usurdb.json.gz#LABEL."

TITLES = {"name", "utility"}
DESCRIPTIVE = {
    *("label", "uri", "eiaid", "country", "sector", "servicetype", "description", "approved"),
    *("is_default", "source", "sourceparent", "startdate", "enddate", "supersedes", "supercedes"),
    *("revisions", "latest_update", "utility_info", "basicinformationcomments"),
    *("energycomments", "demandcomments", "energyattrs", "demandattrs", "fixedattrs"),
    # Who may take the rate.
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwcapacityhistory", "phasewiring"),
    *("peakkwhusagemin", "peakkwhusagemax", "peakkwhusagehistory"),
    *("voltageminimum", "voltagemaximum", "voltagecategory", "demandunits"),
    *("energytoulabels", "demandtoulabels"),
    "fixedchargeeaaddl",  # A site has one meter.
    # These only qualify a key that is refused.
    *("coincidentrateunit", "coincidentrateschedule", "coincidentschedule"),
}
PRICED = {
    *("energyratestructure", "energyweekdayschedule", "energyweekendschedule"),
    *("demandratestructure", "demandweekdayschedule", "demandweekendschedule", "demandrateunit"),
    *("flatdemandstructure", "flatdemandmonths", "flatdemandunit", "demandwindow"),
    *("fixedmonthlycharge", "fixedchargefirstmeter", "fixedchargeunits", "fueladjustmentsmonthly"),
    *("mincharge", "minchargeunits", "minmonthlycharge", "annualmincharge"),
    *("dgrules", "usenetmetering"),
    *("demandratchetpercentage", "lookbackpercent", "lookbackrange", "lookbackmonths"),
}
_PRICES = {key for key in PRICED if key.endswith(("structure", "charge", "meter"))}
_TIMES = {
    "energyratestructure": "energyweekdayschedule",
    "demandratestructure": "demandweekdayschedule",
    "flatdemandstructure": "flatdemandmonths",
}
UNPRICED = {
    "coincidentratestructure": "a charge on the import at the time of the utility's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
}


def holds_value(value: Any) -> bool:
    """Whether there is more in it than zeros and blanks. A tier's bound and unit cost nothing."""
    if isinstance(value, dict):
        return any(holds_value(item) for key, item in value.items() if key not in ("max", "unit"))
    return any(map(holds_value, value)) if isinstance(value, list) else bool(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise ValueError(f'"{key:.40}" is given twice')
        found[key] = value
    return found


def split_label(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """ "usurdb.json#LABEL" names one record of a file that has many."""
    file = Path(source).expanduser()
    name, mark, label = file.name.rpartition("#")
    return (file.with_name(name), label) if mark and name and not file.exists() else (file, "")


def _text_of(file: Path, most_bytes: int) -> str:
    if not file.is_file():
        others = sorted(item.name for item in file.parent.glob("*.json*"))
        raise FileNotFoundError(0, f"there is no such file. {suggest(file.name, others)}")
    if ".csv" in file.name.lower():
        raise OSError(0, "it is the URDB's CSV edition. Download usurdb.json.gz instead.")
    try:
        with (gzip.open if file.suffix == ".gz" else open)(file, "rb") as stream:
            content = stream.read(most_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise OSError(0, "it is a damaged archive. Download it again.") from None
    if len(content) > most_bytes:
        remedy = _CHOOSE if most_bytes == MAX_RECORD_BYTES else "Save only your own rate."
        raise OSError(0, f"it is far too large for one record. {remedy}")
    try:
        return content.decode(json.detect_encoding(content)).strip("\ufeff\0\x1a")
    except UnicodeError:  # Only names and comments hold more than ASCII.
        return content.decode("cp1252", errors="replace")


def _document(source: Any) -> Any:
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not isinstance(source, Mapping):
        raise ValueError(f"is {source!r:.40}, but it must name a JSON file, or be a dict.")
    place = f'"{source}" ' if is_path else ""
    try:
        if is_path:
            file, label = split_label(source)
            text = _text_of(file, MAX_BULK_BYTES if label else MAX_RECORD_BYTES)
            text = bulk.record_text(text, label) if label else bulk.as_one_document(text)
        else:  # A copy in plain types, which later edits of the caller's cannot reach.
            text = json.dumps(dict(source), default=lambda array: array.tolist())
        document = json.loads(text, object_pairs_hook=_without_repeats)
        if _depth(document) > 12:
            raise ValueError("it is nested too deeply")
    except OSError as error:
        raise ValueError(f"{place}cannot be opened: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(
            f"{place}is not valid JSON ({error!s:.100}). Download the record from OpenEI again."
        ) from None
    return document


def _depth(value: Any) -> int:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max(map(_depth, items), default=0)


def _check_nulls(record: dict[str, Any]) -> None:
    nulls = [
        key for key in sorted(_PRICES | {"fueladjustmentsmonthly"}) if _is_null(record.get(key, 0))
    ]
    for key, times in _TIMES.items():
        if record.get(times) and (
            key in nulls or (key not in record and holds_value(record[times]))
        ):
            raise ValueError(
                f"has {times}, but no prices for it in {key}. Add them, or remove both."
            )
    if nulls:
        warnings.warn(
            f"grid: tariff: the record has no value for {first_few(nulls)}, so nothing is charged "
            "for that. Fill it in, or remove it.",
            stacklevel=2,
        )


def _is_null(value: Any) -> bool:
    return all(map(_is_null, value)) if isinstance(value, list) and value else value in (None, "")


def read_record(source: Any) -> dict[str, Any]:
    """The one record in a file or a dict: its titles, and the keys that may bear on a bill."""
    found = _document(source)
    if isinstance(found, dict) and "error" in found:
        raise ValueError(f"holds the API's error, {found['error']!s:.100}. Download it again.")
    if isinstance(found, dict) and "items" in found:
        found = found["items"]
    if isinstance(found, list):
        if len(found) != 1:
            raise ValueError(
                f"holds {len(found)} records, but one is needed. {_CHOOSE} " + bulk.labels_of(found)
            )
        found = found[0]
    found = bulk.as_from_the_api(found) if isinstance(found, dict) else {}
    _check_nulls(found)
    has_blank_rate = re.search(r'"rate": [^-\d]', json.dumps(found))  # Refused later, by name.
    if not (has_blank_rate or any(holds_value(found.get(key)) for key in _PRICES)):
        raise ValueError(
            "holds no prices of a URDB record, such as energyratestructure. Download the record "
            "from OpenEI's API, with format=json and detail=full."
        )
    idle = set() if found.get("lookbackpercent") else {"lookbackrange", "lookbackmonths"}
    return {
        key: found[key]
        for key in sorted(found.keys() - DESCRIPTIVE - idle)
        if found[key] is not None
    }
