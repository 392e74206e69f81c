"""Missing values.

In X, `imputer` guesses them, `filling` makes the rows that a kernel sees, and `noise`
measures what a guess costs where the kernel has not learned that. In y, `targets` reads
them, and `codes` finds numbers that stand for them.
"""
