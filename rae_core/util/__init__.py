"""Compilation, threads, tables and text: nothing here knows about images."""
