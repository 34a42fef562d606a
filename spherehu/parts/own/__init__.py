"""The user's own functions as parts: found, hashed, checked, and carried to workers."""
