"""One module per algorithm, composed from ``grid`` and ``model``."""
