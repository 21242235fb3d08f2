from rae_catalog.sensors import Entry
class Case(Entry, frozen=True): pass
