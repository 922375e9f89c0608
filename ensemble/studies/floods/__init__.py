"""`floods`: annual maxima of a continuous run, their frequency, and the storms behind them."""
