"""The nearest-neighbour estimator. Released pickles name this path."""
