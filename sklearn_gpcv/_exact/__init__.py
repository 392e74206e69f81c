"""The exact estimator: its part in a fit, its `model`, and what follows from that."""
