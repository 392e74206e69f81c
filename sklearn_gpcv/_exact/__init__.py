"""The steps of an exact fit, and the predictions that follow from it."""
