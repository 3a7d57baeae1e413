"""The organiser's process. It holds no data, and loads neither NumPy nor a solver."""
