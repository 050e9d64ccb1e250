"""Step 2: X goes in, and each column's regression on each target comes out."""
