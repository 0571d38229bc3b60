"""Searches for witnesses. Each proposal counts only once the checker has accepted it."""
