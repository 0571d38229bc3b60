"""The discount method for a feedback that is not free to use the whole state of one plant."""
