"""One file for each format, or family of formats, that has a layout of its own."""
