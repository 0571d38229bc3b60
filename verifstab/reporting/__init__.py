"""Results as files and pages: JSON, the PDF report, plots and notebooks."""
