"""The measures' estimates within a region of the sphere, or under a trend."""
