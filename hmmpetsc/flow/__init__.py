"""The equations of two-phase flow on any graph of control volumes."""
