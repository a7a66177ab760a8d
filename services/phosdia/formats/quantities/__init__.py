"""Other tools' tables of quantities: of precursors, sites or proteins, long or wide.

`reader` is the way in. `layouts` says what each tool's columns mean; the other modules act on those meanings.
"""
