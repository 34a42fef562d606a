"""What is kept: blocks, the cache, the zarr stores and the output folder."""
