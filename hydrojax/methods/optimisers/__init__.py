"""Methods that look for the best parameters, and GLUE, which keeps the acceptable ones."""
