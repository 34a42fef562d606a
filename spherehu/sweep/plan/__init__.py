"""What is wanted: the config, its grids, and the keys of their stages. Quick to import."""
