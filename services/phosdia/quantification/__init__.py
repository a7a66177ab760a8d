"""From the quantities of precursors to those of sites and proteins, for Search and Statistics alike."""
