from rae_core.matching.fragments.cutting import Fragments, ImagePair

__all__ = ["Fragments", "ImagePair"]
