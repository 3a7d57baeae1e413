"""Pictures of a result, by matplotlib's Figure alone: no pyplot, no backend, no global setting.

`scene` and `densities` need only NumPy. Importing any other module here takes longer than a small
run, so it waits until a picture is made.
"""
