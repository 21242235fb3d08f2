"""Stage 7: sigma over the overlap, and the verdict."""
