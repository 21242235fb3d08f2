"""Stage 7: sigma over the overlap, its ledger and its warnings. `sigma_map.map_accuracy` reads no pixels."""
