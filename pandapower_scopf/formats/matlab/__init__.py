"""The small part of MATLAB in which case files are written. Nothing here runs a file or knows what it is about."""
