"""Where market data comes from: the user's files or frames, public data sets and a simulator."""
