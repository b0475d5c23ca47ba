"""Finds the actions that correct each outage, or the cut that shows why there are none."""
