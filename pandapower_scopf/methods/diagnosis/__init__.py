"""Why no secure dispatch exists, and which outages to give up."""
