"""The engine's compiled inner loops. Import one only once `Plugins.earn_kernels` allows it."""
