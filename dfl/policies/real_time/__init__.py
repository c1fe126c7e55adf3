"""Policies for a battery that bids in a real-time market."""
