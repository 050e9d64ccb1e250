"""Sums of powers of the columns, which add up across blocks of rows."""
