"""Compilation, threads, tables and robust statistics: nothing here knows about images."""
