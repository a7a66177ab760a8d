"""Figures at print size, drawn by matplotlib. Each module is imported only when its figures are wanted."""
