"""Policies for a battery, or for any other problem whose only unknown is the price."""
