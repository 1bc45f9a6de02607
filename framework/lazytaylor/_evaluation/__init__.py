"""From the user's function to a counted answer: checks, transforms, workers, cache, journal."""
