"""Vendors' deliveries, each read into a `Product` by a module of its own.

`finding` recognises a delivery, and `choosing` picks the image to match.
"""
