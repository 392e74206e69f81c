"""The stacked estimator, and its default members. Released pickles name this path."""
