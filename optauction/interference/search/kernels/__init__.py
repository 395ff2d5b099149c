"""Compiled inner loops for channels. Import one only once `Plugins.earn_kernels` allows it."""
