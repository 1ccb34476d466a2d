"""The URDB's bulk download, which holds all records and names their keys in another way."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pymg_problems.core.errors import first_few

_ENDINGS = {"strux": "structure", "sched": "schedule", "keyvals": "attrs"}
_RENAMED = {
    **{"_id": "label", "ratename": "name", "utilityname": "utility"},
    **{"effectivedate": "startdate", "sourcereference": "source", "isdefault": "is_default"},
    **{"demandrateunits": "demandrateunit", "flatdemandunits": "flatdemandunit"},
    **{"coincidentrateunits": "coincidentrateunit", "demandlabels": "demandtoulabels"},
    **{"demandreactpwrcharge": "demandreactivepowercharge"},
    **{"demandmin": "peakkwcapacitymin", "demandmax": "peakkwcapacitymax"},
    **{"energymin": "peakkwhusagemin", "energymax": "peakkwhusagemax"},
    **{"demandhist": "peakkwcapacityhistory", "energyhist": "peakkwhusagehistory"},
    **{"servicemin": "voltageminimum", "servicemax": "voltagemaximum"},
}
_BETWEEN_RECORDS = re.compile(r"""(?:[\s,\[\]]|^\s*\{\s*"items"\s*:|\}\s*\Z)*""")


def _records(text: str) -> Iterator[tuple[Any, str]]:
    """Each record and its text, one at a time: in a list, in the API's "items", or a line each."""
    decoder, at = json.JSONDecoder(), 0
    while (gap := _BETWEEN_RECORDS.match(text, at)) and (start := gap.end()) < len(text):
        record, at = decoder.raw_decode(text, start)
        yield record, text[start:at]


def _label(record: Any) -> str:
    label = record.get("_id", record.get("label")) if isinstance(record, dict) else None
    return str(label.get("$oid") if isinstance(label, dict) else label or "")


def labels_of(records: list[Any]) -> str:
    labels = [label for label in map(_label, records) if label]
    return f"Its labels are {first_few(labels)}." if labels else ""


def record_text(text: str, label: str) -> str:
    for record, own in _records(text) if label in text else ():
        if _label(record) == label:
            return own
    raise OSError(0, f'it has no record "{label:.40}". The label ends the address of its web page.')


def as_one_document(text: str) -> str:
    """Records that stand a line each become a list."""
    lines = [line for line in text.splitlines() if line.strip()]
    is_by_line = len(lines) > 1 and all(line[0] + line.rstrip()[-1] == "{}" for line in lines)
    return f"[{','.join(lines)}]" if is_by_line else text


def _plain(value: Any) -> Any:
    """Without the wrappers around a period's tiers, and MongoDB's around numbers."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1:
        ((key, inner),) = value.items()
        if key.endswith("Tiers"):
            return _plain(inner)
        if key.startswith("$number") and re.fullmatch(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", str(inner)):
            return float(inner)
    return {key: _plain(item) for key, item in value.items()}


def as_from_the_api(record: dict[str, Any]) -> dict[str, Any]:
    """A record of the API stays as it is."""
    if not any(re.search("[a-z][A-Z]|^_id$", key) for key in record):
        return record
    found: dict[str, Any] = {}
    for key, value in record.items():
        name = re.sub(f"({'|'.join(_ENDINGS)})$", lambda end: _ENDINGS[end[0]], key.lower())
        name = _RENAMED.get(name, name)
        if found.setdefault(name, _plain(value)) != _plain(value) and name != "enddate":
            raise ValueError(f'gives "{name:.40}" twice, once as "{key:.40}". Remove one.')
    return found
