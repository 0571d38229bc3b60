"""Arguments and terminal output. Modules here import NumPy and the rest only inside a command."""
