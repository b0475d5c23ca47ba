"""Arrays to what users read: tables, summary, diagnosis, workbook, page and drawings."""
