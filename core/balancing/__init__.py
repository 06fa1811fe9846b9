"""Making a surface give back the zones' values."""
