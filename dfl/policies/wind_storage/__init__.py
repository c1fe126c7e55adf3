"""Policies that make day-ahead offers for a wind farm with storage."""
