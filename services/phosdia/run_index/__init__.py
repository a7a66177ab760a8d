"""A run's index: its centroids on disk, laid out for searching, with a piece for each isolation window.

`cache.open_index` is the way in. `spill` reads the run once, `coverage` says which scans make each piece,
`building` sorts them, and `layout` describes the file. `folder` keeps the cache under its cap.
"""
