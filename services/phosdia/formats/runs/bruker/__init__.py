"""Bruker's `.d` folders of diaPASEF runs, read without Bruker's library.

`analysis.tdf` is an SQLite database that describes the frames, and `analysis.tdf_bin` holds their ion events. A *frame*
is one ramp through the range of mobility, in some hundreds of *mobility scans*. `tables` reads and checks the database,
`frames` decodes a frame, `calibration` gives m/z and 1/K0, and `folder` is the run.
"""

DATABASE, FRAMES = "analysis.tdf", "analysis.tdf_bin"
