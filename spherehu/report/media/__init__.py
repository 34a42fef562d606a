"""From a matplotlib figure to PNG and PDF, in one pass over its artists."""

DPI = 110
