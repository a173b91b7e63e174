"""Reads calibrations that have no fixed format, by turning each into a table with one row per qubit.

Start with `table.py`, which defines `Table` and finds one in CSV text or in a workbook. `json_table.py`
builds one from any JSON, with the help of `json_facts.py`. `column_overrides.py` applies --column to the
table, and `history.py` handles its dates. `columns.py` and `gate_errors.py` then read its columns, whose
meanings `field_names.py` guesses from their names.
"""
