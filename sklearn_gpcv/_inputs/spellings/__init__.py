"""Numbers, dates and durations that are written as text.

A **spelling** is one way to read a whole column. `numbers`, `dates` and `durations`
each propose some and read by them, and `choice` keeps the one that has a meaning.
"""
