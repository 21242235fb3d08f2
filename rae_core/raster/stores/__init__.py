"""Where bytes are kept: disks, archives, servers and S3 buckets.

`names` parses what users type, `datasets` opens it with GDAL and `text` reads it as text. `objects` gives a bucket the
methods of a path. `dependencies` and `fingerprint` tell when an input has changed.
"""
