"""The outputs of a stack: its record, the folder of each scene, and its tables."""
