"""Witnesses that are polynomials in the parameters and in the time until the next sample."""
