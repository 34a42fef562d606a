"""Parameter sweeps: config → grid → blocks → dask workers → block cache → stores → fits."""
