"""The theorems of the method as checks, random systems to put to them, and campaigns."""
