"""What follows from a minimum: the covariance, distinct minima and the summary."""
