"""The stated limits on input. docs/formats.md lists them."""

MAX_STATES = 4000
MAX_INPUTS = 4000
MAX_CHANNELS = 1000
MAX_SYSTEM_ENTRIES = 100_000_000  # of A, B, C and D together: 800 MB as doubles
