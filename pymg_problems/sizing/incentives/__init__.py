"""Grants, tax credits, depreciation and payments for output."""
