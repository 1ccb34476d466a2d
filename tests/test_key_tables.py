"""The manual's tables of keys are those that the fields describe."""

import pytest

from pymg_problems.io.scenario.loader import TASKS
from scripts import key_tables

PAGES = {name: (key_tables.DOCS / name).read_text("utf-8") for name in key_tables.PAGES}


@pytest.mark.parametrize("name", PAGES)
def test_the_tables_are_fresh(name):
    assert PAGES[name] == key_tables.rewritten(PAGES[name]), "Run python -m scripts.key_tables."


def test_each_key_of_a_unit_is_in_a_table():
    markers = key_tables.TABLE.findall("".join(PAGES.values()))
    listed = [key_tables.keys_of(marker) for marker in markers]
    for task in TASKS.values():
        for kind, record in task.tables.items():
            shown = {key for owner, keys in listed for key in keys if issubclass(record, owner)}
            if kind not in ("grid", "network"):  # Tariffs and nets have pages of their own.
                assert record.model_fields.keys() - shown <= {"name", "bus"}, kind
