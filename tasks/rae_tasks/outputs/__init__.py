"""The result, the exported files, the summary and the report."""
