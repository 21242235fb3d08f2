"""The methods that the paper compares with (section 4.3). They need the `compare` extra."""
