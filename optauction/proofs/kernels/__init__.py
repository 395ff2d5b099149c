"""The checker's own compiled code. Importing a module here loads numba."""
