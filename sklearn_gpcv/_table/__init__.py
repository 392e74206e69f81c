"""From a user's table to the rows that a fit works on.

`columns`, `texts`, `formats`, `written_dates`, `parsing` and `column_types` read one
column. `schema` owns what
each column holds, and `timeline` the column that is time. `data` is the training rows,
with their `order`, their `missing` values filled, and y under its `target` transform.
"""
