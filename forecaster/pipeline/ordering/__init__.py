"""Orders: reading the stock, ordering from a run's forecasts, and the backtest of orders."""
