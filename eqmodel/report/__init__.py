"""Results and models as text, tables and pictures."""
