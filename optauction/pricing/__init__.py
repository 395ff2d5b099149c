"""Allocations and payments for any kind of discrete auction."""
