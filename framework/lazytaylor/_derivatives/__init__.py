"""The noise model, scaling, finite differences and colouring."""
