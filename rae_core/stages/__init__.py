"""One package for each stage of the method. Each has one entry point and one record of constants."""
