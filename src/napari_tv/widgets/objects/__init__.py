"""The parts of the Measure dock.

`subject` says what is measured, `live` keeps its table up to date, and `job` is what Run does.
`table`, `plot` and `colours` show the table, and `editing` and `mouse` change the objects.
"""
