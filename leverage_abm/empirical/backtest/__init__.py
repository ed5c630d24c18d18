"""`backtest`: what a rule costs and what it saves, on one history of prices."""
