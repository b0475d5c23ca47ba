"""The drawing behind ``plotting``. Importing it does not need matplotlib."""
