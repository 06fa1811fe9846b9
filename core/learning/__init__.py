"""What the differences between neighbouring zones teach about the covariates: their effects and their reach."""
