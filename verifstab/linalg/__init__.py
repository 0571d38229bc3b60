"""Floating-point linear algebra. Nothing here decides a verdict."""
