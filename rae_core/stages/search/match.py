from rae_core.matching.fragments.match import MatchSettings, match

__all__ = ["MatchSettings", "match"]
