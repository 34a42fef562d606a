"""Computing what is missing: the study, clusters, dispatch, workers and progress."""
