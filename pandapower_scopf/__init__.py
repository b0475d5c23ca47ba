"""Security-constrained DC optimal power flow with primary response for pandapower."""
