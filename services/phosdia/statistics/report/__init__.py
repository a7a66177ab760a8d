"""The report: quality control, the evidence for sites, and the page."""
