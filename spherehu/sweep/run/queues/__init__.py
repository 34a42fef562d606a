"""Batch queues: their commands, and the jobs that the profiles keep in them."""
