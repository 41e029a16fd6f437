"""Marking, refiners, transfer and step control."""
