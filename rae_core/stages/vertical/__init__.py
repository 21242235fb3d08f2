"""Heights: the correction between two registered DEMs, its sigma, and what it leaves."""
