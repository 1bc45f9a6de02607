"""From the user's function to a counted answer."""
