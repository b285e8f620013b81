"""A backtest as tables, plots and a page."""
