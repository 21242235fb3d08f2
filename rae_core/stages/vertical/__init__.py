"""Heights: the vertical offset or tilt between two registered DEMs, and its sigma."""
