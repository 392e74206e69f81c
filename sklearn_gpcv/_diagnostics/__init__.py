"""Every warning about a table, a fit or a query. A healthy fit gets none.

Each check is one function. No other package calls `warn`.
"""
