"""Scenes and fragments with exact truth."""
