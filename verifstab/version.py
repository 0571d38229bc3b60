"""The release number and the result format's, in the one place that holds them."""

__version__ = "0.3.0"

RESULT_FORMAT, RESULT_VERSION = "verifstab-result", 1
