"""Finding where small fragments of one image lie in the other."""
