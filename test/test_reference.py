"""The reference page has every parameter as it is declared."""

import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def test_parameter_tables_are_current():
    expected = runpy.run_path(str(DOCS / "write_reference.py"))["page"]()
    is_current = (DOCS / "reference.md").read_text(encoding="utf-8") == expected

    assert is_current, "docs/reference.md is out of date: run `python docs/write_reference.py`"
