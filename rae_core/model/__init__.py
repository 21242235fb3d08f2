"""Transforms, their uncertainty, and the records that the stages exchange."""
