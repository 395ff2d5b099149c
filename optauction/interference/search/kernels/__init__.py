"""Compiled inner loops for channels. Import one only once `compiled.SEARCHES` is ready."""
