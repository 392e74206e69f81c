"""Every warning about a table, a fit or a query. A healthy fit gets none.

`fit` has the one list of checks of a final model. Each takes the record, and returns a
message or None. No other package warns, but for the estimators through these.
"""
