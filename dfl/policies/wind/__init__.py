"""Policies that offer a wind farm's output."""
