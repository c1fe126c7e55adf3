"""Policies that bid for a wind farm with an electrolyzer."""
