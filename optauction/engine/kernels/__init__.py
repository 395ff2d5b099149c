"""The engine's compiled inner loops. Import one only once `compiled.SEARCHES` is ready."""
