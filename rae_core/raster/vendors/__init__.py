"""Products as their vendors deliver them: a module for each vendor, listed in `finding.VENDORS`."""
