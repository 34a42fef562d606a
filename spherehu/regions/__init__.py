"""Where points are looked at: in part of a sphere, under a trend, on another surface, as axes."""
