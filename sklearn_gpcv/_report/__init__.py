"""What a fitted model found: its summary, backtest and importances."""
