"""The only code that knows pandapower: net to arrays, and arrays to result tables."""
