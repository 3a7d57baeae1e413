"""Pictures of a result. They use matplotlib's Figure class, and no pyplot or global setting.

`scene`, `densities`, `horizons` and `upright` need only NumPy. The other modules import matplotlib,
which takes longer than a small run, so they are imported only when a picture is made.
"""
