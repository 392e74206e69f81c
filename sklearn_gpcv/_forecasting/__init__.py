"""Time, and forecasts.

`timeline` alone says what a series and a horizon are. `terms` are the kernel's terms of
time, and `components` takes a mean apart along them. `seasons` and `periodogram`
propose seasons. `backtest` forecasts the training rows, and `widening` learns from it.
"""
