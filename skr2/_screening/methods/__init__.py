"""Step 3: each method owns its whole test, and returns plain numbers."""
