"""Policies for a wind or solar farm's day-ahead offers."""
