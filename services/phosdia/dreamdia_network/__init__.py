"""The networks that score a peak by its traces.

`general` is shipped, for Search. `network` is DreamDIA's own, which Prediction trains, stores and serves for it.
"""
