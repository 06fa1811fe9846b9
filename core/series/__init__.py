"""Series: many steps on the same zones."""
